"""What answers for a bundle, by its format version and its family."""

import copy
from collections.abc import Callable
from typing import Any

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.forecasters import FAMILIES
from eventcast.forecasters.dualtpp import predictor as dualtpp
from eventcast.forecasters.ensemble import predictor as joint
from eventcast.forecasters.legacy import dualtpp as dualtpp_v1
from eventcast.forecasters.legacy import predictor as joint_v1
from eventcast.forecasters.legacy import simplex as simplex_v1
from eventcast.forecasters.next_event import predictor as simplex

_PREDICTORS: dict[int, dict[str, Callable[[Bundle, Runtime], Any]]] = {
    1: {"ensemble": joint_v1.Predictor, "dualtpp": dualtpp_v1.Predictor, "next_event": simplex_v1.Predictor},
    2: {"ensemble": joint.Predictor, "dualtpp": dualtpp.Predictor, "next_event": simplex.Predictor},
}


def open_predictor(bundle: Bundle, runtime: Runtime) -> Any:
    manifest = bundle.manifest
    return _PREDICTORS[manifest.format_version][FAMILIES[manifest.family].folder](bundle, runtime)


def stacking(predictor: Any) -> Any:
    """One that shares this one's graphs, and runs them on stacks of windows if its family can."""
    if not isinstance(predictor, joint.Predictor):
        return predictor
    twin = copy.copy(predictor)
    twin.stacks_windows = True
    return twin
