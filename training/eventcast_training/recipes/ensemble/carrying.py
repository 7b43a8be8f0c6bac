"""What an update keeps of a bundle, besides its weights."""

import json
from dataclasses import replace

import numpy as np
from pydantic import TypeAdapter

from eventcast.arrays import Bools
from eventcast.bundle.manifest import Bundle
from eventcast.distributions.law import Timing, TypeLaw
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Fitted

DESIGN = "design.json"
_DESIGN = TypeAdapter(Design)
_IN_THE_MANIFEST = {"spec", "settings"}


def design_file(design: Design, multiplies: Bools) -> bytes:
    measured = _DESIGN.dump_python(design, mode="json", exclude=_IN_THE_MANIFEST)
    return json.dumps({"measured": measured, "multiplies": multiplies.tolist()}).encode()


def carried_design(present: Bundle, design: Design) -> tuple[Design, Bools | None]:
    """The design and the links that the stored weights expect. A bundle without the file is measured again."""
    if DESIGN not in present.files:
        return design, None
    stored = json.loads(present.files[DESIGN])
    kept = _DESIGN.validate_python(vars(design) | stored["measured"])
    if design.spec.type_names != present.manifest.spec.type_names:
        kept = replace(kept, rates=design.rates, valued_types=design.valued_types, switches=design.switches)
    return kept, np.array(stored["multiplies"], bool)


def carried_fitted(present: Bundle, design: Design, timings: list[Timing]) -> Fitted:
    """A new type, which comes after the others, gets the blend's mean weights and scatters as a Poisson process."""
    fitted = Fitted.model_validate(present.manifest.fitted)
    known, types = len(fitted.rates), len(design.spec.forecast_types)
    events = {name: (*own, *[float(np.mean(own))] * (types - known)) for name, own in fitted.blend.events.items()}
    law = fitted.law and fitted.law.changed(types=(*fitted.law.types, *(TypeLaw(timing=t) for t in timings[known:])))
    return fitted.changed(rates=design.rates[:types], blend=fitted.blend.changed(events=events), law=law)
