"""Which class answers for a model."""

from collections.abc import Callable

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.forecasters import FAMILIES
from eventcast.forecasters.auto.forecaster import Auto
from eventcast.forecasters.base import Forecaster
from eventcast.forecasters.dualtpp.forecaster import DualTpp
from eventcast.forecasters.ensemble.forecaster import Ensemble
from eventcast.forecasters.legacy.dualtpp import LegacyDualTpp
from eventcast.forecasters.legacy.forecaster import LegacyEnsemble
from eventcast.forecasters.legacy.next_event import LegacyNextEventModel
from eventcast.forecasters.next_event.predictor import NextEventModel

Model = Forecaster | NextEventModel
_Table = dict[str, Callable[[Bundle, Runtime], Model]]

# Those that need no training, by the name that users load them by.
UNTRAINED: dict[str, Callable[[], Forecaster]] = {"auto": Auto}
# Those that come from a bundle, by their family's folder.
TRAINED: _Table = {"ensemble": Ensemble, "dualtpp": DualTpp, "next_event": NextEventModel}
FORMAT_1: _Table = {"ensemble": LegacyEnsemble, "dualtpp": LegacyDualTpp, "next_event": LegacyNextEventModel}


def open_model(bundle: Bundle, runtime: Runtime) -> Model:
    table = FORMAT_1 if bundle.manifest.format_version == 1 else TRAINED
    model = table[FAMILIES[bundle.manifest.family].folder](bundle, runtime)
    if isinstance(model, Forecaster):
        model.effects = bundle.manifest.effects
    return model
