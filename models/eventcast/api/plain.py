"""Python's and NumPy's values as the JSON values that a request holds."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from eventcast.errors import InputError, pointer_to


def plain(value: object, *path: str | int) -> Any:
    """NaN becomes null, since it is how Python says that a value is missing. `path` names the field in errors."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int | float):
        return value if value == value else None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): plain(item, *path, str(key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [plain(item, *path, index) for index, item in enumerate(value)]
    pointer = pointer_to(*path)
    message = f"{pointer}: a request cannot hold a {type(value).__name__}"
    if path in (("covariates",), ("planned_events",)):
        message += "; in tables, covariates are columns of `series` and planned events are rows of `events`"
    raise InputError(message, pointer)
