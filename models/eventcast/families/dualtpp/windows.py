"""The count model's inputs, for training and for serving."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.families.dualtpp.profile import WEEK, Profile
from eventcast.families.dualtpp.settings import Layout
from eventcast.history.calendar import calendar_features
from eventcast.history.clock import DAY, Clock
from eventcast.history.spec import Spec

RECENT_STEPS = 20  # read one by one, as in the paper; the rest of the context counts through its averages
HALF_LIVES = np.array([0.5, 2.0, 8.0])  # in steps
LEVELS = len(HALF_LIVES) + 3
PRIOR_EVENTS = 2.0  # added to both sides of a ratio, so that a few events move it little
# A silence at the start of the context that should have held this many events is history that was not sent.
IMPLAUSIBLE_SILENCE = 12.0


class CountInputs(NamedTuple):
    """Levels are logarithms of events seen over events expected."""

    usual: Floats  # [B, H] events under the profile
    levels: Floats  # [B, H, LEVELS] the whole context's, then others relative to it
    recent: Floats  # [B, RECENT_STEPS + 1] relative levels of the last steps, and the share of the context known
    ahead: Floats  # [B, H, 1 + F] one over the steps ahead, and the calendar


@dataclass(frozen=True)
class Windows:
    edges: Ints  # [B, L + H + 1] instants
    counts: Floats  # [B, L] zero where not known
    usual: Floats  # [B, L + H] likewise
    known: Bools  # [B, L]

    @classmethod
    def of(cls, counts: Ints, edges: Ints, profile: Profile, clock: Clock) -> "Windows":
        usual, context = profile.expected(clock, edges), counts.shape[1]
        known = _known(counts, usual[:, :context])
        usual[:, :context] *= known
        return cls(edges, counts * known.astype(float), usual, known)

    @property
    def level(self) -> Floats:
        """[B]"""
        past = self.usual[:, : self.counts.shape[1]]
        level: Floats = np.log((self.counts.sum(1) + 0.5) / (past.sum(1) + 0.5))
        return level

    def excess(self, layout: Layout) -> Floats:
        """[B] the part of the level that scales the forecast unseen by the network.

        It is none within the levels of training and all far outside them, where nothing suggests a return to normal.
        """
        beyond = self.level - np.clip(self.level, *layout.level_range)
        excess: Floats = beyond + np.sign(beyond) * np.minimum(np.abs(beyond), np.abs(self.level - beyond))
        return excess

    def inputs(self, spec: Spec, clock: Clock, layout: Layout) -> CountInputs:
        context, excess = spec.context, self.excess(layout)
        counts, usual = self.counts, self.usual[:, :context] * np.exp(self.level)[:, None]
        by_step = _relative(counts, usual)
        # The mean of the logarithms, which one stormy day moves much less than it does the total.
        weights = usual / (usual + PRIOR_EVENTS)
        typical = (weights * by_step).sum(1) / (weights.sum(1) + 1)
        fading = 0.5 ** (np.arange(context)[::-1, None] / HALF_LIVES)
        shared = np.column_stack([self.level - excess, typical, _relative(counts @ fading, usual @ fading)])
        levels = np.dstack([np.repeat(shared[:, None], spec.horizon, 1), _seasonal(counts, usual, spec)])
        recent = np.pad(by_step, ((0, 0), (RECENT_STEPS, 0)))[:, -RECENT_STEPS:]
        middles = self.edges[:, context:-1] + np.diff(self.edges[:, context:]) // 2
        nearness = np.broadcast_to(1 / np.arange(1, spec.horizon + 1), middles.shape)
        arrays = (
            self.usual[:, context:] * np.exp(excess)[:, None],
            levels,
            np.column_stack([recent, self.known.mean(1)]),
            np.dstack([nearness, calendar_features(clock.wall(middles), layout.cycles)]),
        )
        return CountInputs(*(array.astype(np.float32) for array in arrays))


def counts_between(times: Ints, edges: Ints) -> Ints:
    return np.diff(np.searchsorted(times, edges, side="right"))


def _known(counts: Ints, usual: Floats) -> Bools:
    """Every step, unless the log starts late or is empty; then those after its first, which is incomplete."""
    before_first, total = counts.cumsum(1) == 0, counts.sum(1)
    silence = (usual * before_first).sum(1)
    level = np.where(total > 0, total / (usual.sum(1) - silence + 1), 1)
    after_first = np.arange(counts.shape[1]) > before_first.sum(1)[:, None]
    known: Bools = after_first | (level * silence < IMPLAUSIBLE_SILENCE)[:, None]
    return known


def _relative(counts: Floats, usual: Floats) -> Floats:
    return np.clip(np.log((counts + PRIOR_EVENTS) / (usual + PRIOR_EVENTS)), -3, 3)


def _seasonal(counts: Floats, usual: Floats, spec: Spec) -> Floats:
    """[B, H] the level at the same time on earlier days (with daily steps, weeks): an id may keep its own hours."""
    length = spec.spacing.length
    lag = round((DAY if length < DAY else WEEK) / length)
    if spec.numbered or not 2 <= lag <= spec.context:
        return np.zeros((len(counts), spec.horizon))
    padding = ((0, 0), (-spec.context % lag, 0))
    seen, expected = (np.pad(part, padding).reshape(len(part), -1, lag).sum(1) for part in (counts, usual))
    return _relative(seen, expected)[:, np.arange(spec.horizon) % lag]
