"""The count model's inputs, for training and for serving."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.clock import DAY, Clock
from eventcast.data.silences import Gap
from eventcast.data.spec import Spec
from eventcast.forecasters.dualtpp.following import followed_level
from eventcast.forecasters.dualtpp.profile import WEEK, Profile
from eventcast.forecasters.dualtpp.settings import Constants, Layout


class CountInputs(NamedTuple):
    """Levels are logarithms of events seen over events expected."""

    baseline: Floats  # [B, H] events under the profile
    levels: Floats  # [B, H, levels] the whole context's, then others relative to it
    recent: Floats  # [B, recent steps + 1] relative levels of the last steps, and the share of the context known
    ahead: Floats  # [B, H, 1 + F] one over the steps ahead, and the calendar


@dataclass(frozen=True)
class CountWindows:
    edges: Ints  # [B, L + H + 1] instants
    counts: Floats  # [B, L] zero where not known
    baseline: Floats  # [B, L + H] likewise
    known: Bools  # [B, L]
    constants: Constants

    @classmethod
    def of(
        cls, counts: Ints, edges: Ints, profile: Profile, clock: Clock, constants: Constants, gaps: Sequence[Gap] = ()
    ) -> "CountWindows":
        baseline, context = profile.expected(clock, edges), counts.shape[1]
        known = _known(counts, baseline[:, :context], constants.implausible_silence)
        for gap in gaps:
            known &= (edges[:, 1 : context + 1] <= gap.start) | (edges[:, :context] >= gap.end)
        baseline[:, :context] *= known
        return cls(edges, counts * known.astype(float), baseline, known, constants)

    @property
    def level(self) -> Floats:
        """[B]"""
        past = self.baseline[:, : self.counts.shape[1]]
        prior = self.constants.level_prior
        level: Floats = np.log((self.counts.sum(1) + prior) / (past.sum(1) + prior))
        return level

    def excess(self, layout: Layout) -> Floats:
        """[B] none of the level within those of training, and all of it far outside them."""
        beyond = self.level - np.clip(self.level, *layout.level_range)
        excess: Floats = beyond + np.sign(beyond) * np.minimum(np.abs(beyond), np.abs(self.level - beyond))
        return excess

    def inputs(self, spec: Spec, clock: Clock, layout: Layout) -> CountInputs:
        context, counts, constants = spec.context, self.counts, self.constants
        # The part of the level that scales the profile, unseen by the network.
        if constants.following is None:
            followed = self.excess(layout)
        else:
            followed = followed_level(counts, self.baseline[:, :context], constants.following)
        baseline = self.baseline[:, :context] * np.exp(self.level)[:, None]
        by_step = _relative(counts, baseline, constants)
        # The mean of the logarithms, which one stormy day moves much less than it does the total.
        weights = baseline / (baseline + constants.prior_events)
        typical = (weights * by_step).sum(1) / (weights.sum(1) + 1)
        fading = 0.5 ** (np.arange(context)[::-1, None] / np.array(constants.half_lives))
        lately = _relative(counts @ fading, baseline @ fading, constants)
        shared = np.column_stack([self.level - followed, typical, lately])
        levels = np.dstack([np.repeat(shared[:, None], spec.horizon, 1), _seasonal(counts, baseline, spec, constants)])
        recent = np.pad(by_step, ((0, 0), (constants.recent_steps, 0)))[:, -constants.recent_steps :]
        middles = self.edges[:, context:-1] + np.diff(self.edges[:, context:]) // 2
        nearness = np.broadcast_to(1 / np.arange(1, spec.horizon + 1), middles.shape)
        arrays = (
            self.baseline[:, context:] * np.exp(followed)[:, None],
            levels,
            np.column_stack([recent, self.known.mean(1)]),
            np.dstack([nearness, layout.calendar(clock.wall(middles))]),
        )
        return CountInputs(*(array.astype(np.float32) for array in arrays))


def counts_between(times: Ints, edges: Ints) -> Ints:
    return np.diff(np.searchsorted(times, edges, side="right"))


def _known(counts: Ints, baseline: Floats, implausible_silence: float) -> Bools:
    """Every step, unless the log starts late or is empty; then those after its first, which is incomplete."""
    before_first, total = counts.cumsum(1) == 0, counts.sum(1)
    silence = (baseline * before_first).sum(1)
    level = np.where(total > 0, total / (baseline.sum(1) - silence + 1), 1)
    after_first = np.arange(counts.shape[1]) > before_first.sum(1)[:, None]
    known: Bools = after_first | (level * silence < implausible_silence)[:, None]
    return known


def _relative(counts: Floats, baseline: Floats, constants: Constants) -> Floats:
    ratios = (counts + constants.prior_events) / (baseline + constants.prior_events)
    return np.clip(np.log(ratios), -constants.largest_level, constants.largest_level)


def _seasonal(counts: Floats, baseline: Floats, spec: Spec, constants: Constants) -> Floats:
    """[B, H] the level at the same time on earlier days (with daily steps, weeks): an id may keep its own hours."""
    length = spec.spacing.length
    lag = round((DAY if length < DAY else WEEK) / length)
    if spec.numbered or not 2 <= lag <= spec.context:
        return np.zeros((len(counts), spec.horizon))
    padding = ((0, 0), (-spec.context % lag, 0))
    observed, expected = (np.pad(part, padding).reshape(len(part), -1, lag).sum(1) for part in (counts, baseline))
    return _relative(observed, expected, constants)[:, np.arange(spec.horizon) % lag]
