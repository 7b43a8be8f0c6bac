"""Where a table comes from."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes


Source = Path | Upload | pd.DataFrame
