"""Algorithm 1: the event sequence, bin by bin. Time is in mean gaps (see gaps.py)."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.bundle.runtime import Graph
from eventcast.forecasters.dualtpp.settings import Constants
from eventcast.forecasters.dualtpp.solver import best_placement

Retype = Callable[[int, Ints], Ints]  # from a bin's number and the types proposed for it, those that it gets


class Bin(NamedTuple):
    length: float
    calendar: Floats  # [cells, F] at equal parts of its length
    mean: float  # of the count
    variance: float  # infinite to leave the count to the event model
    most: int  # events


class Proposal(NamedTuple):
    """What the event model would do unconstrained."""

    means: Floats  # [N]
    spreads: Floats  # [N]
    codes: Ints  # [N]
    debts: Floats  # [N, C] after each event: every type's summed chances, less the times it was chosen


@dataclass(frozen=True)
class EventModel:
    encoder: Graph
    rollout: Graph
    types: int
    drift: float
    constants: Constants

    def read(self, state: Floats, gaps: Floats, codes: Ints, calendar: Floats) -> Floats:
        """The state [1, width] after these events."""
        if not len(codes):
            return state
        inputs = {"state": state, "gaps": gaps.astype(np.float32), "codes": codes, "calendar": calendar}
        return self.encoder.run(inputs)["next_state"]

    def propose(self, state: Floats, debt: Floats, quiet: float, bin_: Bin, rng: np.random.Generator) -> Proposal:
        """RNNSTATES: events until one more than both models put in the bin, or than it may hold."""
        inputs = {
            "state": state,
            "debt": debt,
            "time": np.array([-quiet], np.float32),
            "cell_rate": np.array([len(bin_.calendar) / max(bin_.length, 1e-9)], np.float32),
            "calendar": bin_.calendar,
        }
        chunks, events = [], 0
        while events <= bin_.most and (events <= bin_.mean + 2 or inputs["time"][0] <= bin_.length):
            noise = rng.gumbel(size=(self.constants.rollout_events, self.types)).astype(np.float32)
            found = self.rollout.run(inputs | {"noise": noise})
            chunks.append([found[name] for name in Proposal._fields])
            events += len(found["codes"])
            inputs |= {"state": found["next_state"], "debt": found["debts"][-1], "time": found["next_time"]}
        return Proposal(*(np.concatenate(parts)[: bin_.most + 1] for parts in zip(*chunks, strict=True)))


def infer(
    model: EventModel, state: Floats, quiet: float, bins: list[Bin], seed: int, retype: Retype
) -> list[tuple[Floats, Ints]]:
    """Each bin's times, from its start, and types. `quiet` is the time from the last known event to the origin."""
    debt: Floats = np.zeros(model.types, np.float32)
    sequence: list[tuple[Floats, Ints]] = []
    behind, rng = 0.0, np.random.default_rng(seed)
    for number, bin_ in enumerate(bins):
        proposal = model.propose(state, debt, quiet, bin_, rng)
        means, variances = proposal.means.astype(float), proposal.spreads.astype(float) ** 2
        # The quiet before the origin was observed. Later quiet is only the part of a predicted gap that has passed.
        means[0] = max(means[0] - quiet, 0) if sequence else remaining_wait(means[0], variances[0] ** 0.5, quiet)
        count_costs = _count_costs(bin_, variances, behind, model)
        times = best_placement(means, variances, bin_.length, count_costs).gaps.cumsum()
        count = len(times)
        codes = retype(number, proposal.codes[:count])
        behind = min(max(behind + bin_.mean - count, -1.0), 1.0)
        if count:
            cells = (times * len(bin_.calendar) / max(bin_.length, 1e-9)).astype(np.int64)
            calendar = bin_.calendar.take(cells, axis=0, mode="clip")
            state = model.read(state, np.diff(times, prepend=-quiet), codes, calendar)
            debt, quiet = proposal.debts[count - 1], -float(times[-1])
        quiet = max(quiet + bin_.length, 0.0)
        # A binding constraint puts an event on the very edge, which may be the dead of night. A vague one is moved in.
        margin = np.minimum(np.minimum(variances[:count], 1) / 4, bin_.length / 2).min(initial=np.inf)
        sequence.append((np.clip(times, margin, bin_.length - margin), codes))
    return sequence


def _count_costs(bin_: Bin, variances: Floats, behind: float, model: EventModel) -> Floats:
    """The count model's term of equation 16, for each count. `behind` is what earlier bins fell short by."""
    # The equation takes the gaps' errors to be independent, but a roll-out feeds on its own guesses and drifts. So the
    # count has the more weight the vaguer the gaps are.
    weight = model.drift * min(float(variances.mean()), 1.0) if model.drift else 1.0
    precision = weight / bin_.variance
    # Where it decides, rounding is carried on, or bins that each expect a third of an event would all stay empty.
    wanted = bin_.mean + behind * precision / (precision + model.constants.decisive_precision)
    return precision * (np.arange(len(variances)) - wanted) ** 2 / 2


def remaining_wait(mean: float, spread: float, quiet: float) -> float:
    """The median of what is left of a Gaussian gap that has already lasted `quiet`."""
    normal = NormalDist()
    longer = normal.cdf((mean - quiet) / spread)
    return max(mean - spread * normal.inv_cdf(longer / 2) - quiet, 0.0) if longer > 1e-12 else 0.0
