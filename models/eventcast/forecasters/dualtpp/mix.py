"""Which types the events will be: the profile's mix, corrected by the history's."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.forecasters.dualtpp.profile import Profile
from eventcast.forecasters.dualtpp.settings import Mix

TINY = 1e-12


@dataclass(frozen=True)
class PastTypes:
    """[..., C] a history's events by type, and how the profile would have divided them."""

    observed: Floats
    expected: Floats

    @classmethod
    def of(cls, past: EventLog, profile: Profile, clock: Clock, weights: Floats | None = None) -> "PastTypes":
        expected = profile.shares(clock, past.times, weights)
        return cls(np.bincount(past.codes, weights, len(expected)).astype(float), expected)


def fading(past: EventLog, origin: int, spec: Spec, half_life: float) -> Floats:
    """[N] each event's weight in the recent mix."""
    weights: Floats = 0.5 ** ((origin - past.times) / (half_life * spec.spacing.length))
    return weights


def mix_factors(mix: Mix, context: PastTypes, recent: PastTypes, horizon: int) -> Floats:
    """[..., H, C] how much commoner than in the profile each type will be. Both ratios are gamma posterior means."""
    overall = (context.observed + mix.prior) / (context.expected + mix.prior)
    factors = np.repeat(overall[..., None, :], horizon, -2)
    if mix.recent is not None:
        lately = (recent.observed + mix.recent.prior) / (recent.expected * overall + mix.recent.prior)
        left = mix.recent.lasting ** np.arange(1, horizon + 1)[:, None]
        factors *= 1 + (lately[..., None, :] - 1) * left
    return factors


def shared_out(means: Floats, weights: Floats) -> Floats:
    """[M, C] each step's events, divided among its cells and the types in proportion to `weights` [M, C]."""
    by_step = weights.reshape(len(means), -1) + TINY * weights.mean() + 1e-300
    cells: Floats = by_step * (means / by_step.sum(1))[:, None]
    return cells.reshape(weights.shape)


class Quotas:
    """Holds a sequence's types to the expected counts, which a roll-out that feeds on its own types soon leaves.

    `expected` is [H, C]. Each step's events are divided by systematic sampling, which is right on average. Where the
    event model's types are sure, they stand for as long as they stay within `leeway` events of their share.
    """

    def __init__(self, expected: Floats, leeway: float, seed: int) -> None:
        self._shares = expected / expected.sum(1, keepdims=True)
        self._leeway = leeway
        self._surplus = np.zeros(expected.shape[1])
        self._rng = np.random.default_rng([seed, 3])

    def __call__(self, step: int, proposed: Ints) -> Ints:
        """The types of a step's events, with as few changed as can be."""
        wanted = len(proposed) * self._shares[step]
        counts = np.bincount(proposed, minlength=len(wanted))
        if np.abs(self._surplus + counts - wanted).max() <= self._leeway:
            self._surplus += counts - wanted
            return proposed
        points = self._rng.random() + np.arange(len(proposed))
        quotas = np.bincount(np.searchsorted(wanted.cumsum()[:-1], points, side="right"), minlength=len(wanted))
        codes = proposed.copy()
        lacking = self._rng.permutation(np.repeat(np.arange(len(wanted)), np.maximum(quotas - counts, 0)))
        spare = [
            self._rng.choice(np.flatnonzero(proposed == code), counts[code] - quotas[code], replace=False)
            for code in np.flatnonzero(counts > quotas)
        ]
        if spare:
            codes[np.concatenate(spare)] = lacking
        return codes
