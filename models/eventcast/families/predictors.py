"""What answers for a bundle, by its format version and its family."""

import copy
from collections.abc import Callable
from typing import Any

from eventcast.bundle.manifest import Bundle
from eventcast.compat.v1 import dualtpp as dualtpp_v1
from eventcast.compat.v1 import predictor as joint_v1
from eventcast.compat.v1 import simplex as simplex_v1
from eventcast.families import FAMILIES
from eventcast.families.dualtpp import predictor as dualtpp
from eventcast.families.joint import predictor as joint
from eventcast.families.simplex import predictor as simplex
from eventcast.runtime import Runtime

_PREDICTORS: dict[int, dict[str, Callable[[Bundle, Runtime], Any]]] = {
    1: {"joint": joint_v1.Predictor, "dualtpp": dualtpp_v1.Predictor, "simplex": simplex_v1.Predictor},
    2: {"joint": joint.Predictor, "dualtpp": dualtpp.Predictor, "simplex": simplex.Predictor},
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
