"""Everything the graph takes, made from windows by the same code in training and in serving."""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Generic, NamedTuple

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.features import A, GuideInputs, guide_inputs
from eventcast.families.cvae.scaling import Scaled
from eventcast.families.cvae.sequences import EventSequence, Sequences, past_events, sequences
from eventcast.families.cvae.windows import Windows

# An intensity depends on the latent variable alone, so it needs far fewer draws than a series does.
SERIES_DRAWS_PER_EVENT_DRAW = 4
_CACHED_NUMBERS = 100_000


class Inputs(NamedTuple, Generic[A]):
    guide: GuideInputs[A]
    sequences: Sequences[A]
    events: EventSequence[A]

    @classmethod
    def from_flat(cls, arrays: Sequence[A]) -> "Inputs[A]":
        first, second = len(GuideInputs._fields), -len(EventSequence._fields)
        return cls(GuideInputs(*arrays[:first]), Sequences(*arrays[first:second]), EventSequence(*arrays[second:]))


class Noise(NamedTuple, Generic[A]):
    series_latent: A  # [B, S, Z]
    series_noise: A  # [B, S, H, V]
    event_latent: A  # [B, S / 4, Z]


def model_inputs(windows: Windows, series: Scaled, design: Design) -> Inputs[Array]:
    rows, horizon = sequences(windows, series, design), design.spec.horizon
    guide = guide_inputs(windows, series, design, np.arange(horizon), rows.clock[:, -horizon - 1 :])
    return Inputs(guide, rows, past_events(windows, design))


def graph_feed(inputs: Inputs[Array], noise: Noise[Floats]) -> dict[str, Array]:
    return {name: array for part in (*inputs, noise) for name, array in part._asdict().items()}


def event_draws(design: Design, samples: int) -> int:
    return samples if design.settings.sampling == "independent" else -(-samples // SERIES_DRAWS_PER_EVENT_DRAW)


def noise_for(design: Design, samples: int, seeds: Sequence[int]) -> Noise[Floats]:
    """Each window's numbers depend on its own seed only."""
    spec, settings = design.spec, design.settings
    stratified = settings.sampling == "stratified"

    def drawn(kind: str, count: int, dimensions: int, stream: int) -> Floats:
        draw = _cached_draws if count * dimensions <= _CACHED_NUMBERS else _draws
        return np.array([draw(kind, count, dimensions, stratified, (seed, stream)) for seed in seeds])

    steps = drawn(settings.noise, samples, spec.horizon * len(spec.variables), 1)
    return Noise(
        drawn("gaussian", samples, settings.latent, 0),
        steps.reshape(len(seeds), samples, spec.horizon, len(spec.variables)),
        drawn("gaussian", event_draws(design, samples), settings.latent, 0),
    )


def _draws(kind: str, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    """[count, dimensions]. Stratified draws form a Latin hypercube, and its second half mirrors its first."""
    rng = np.random.default_rng(seed)
    if not stratified:
        return (rng.logistic if kind == "logistic" else rng.normal)(size=(count, dimensions)).astype(np.float32)
    levels = (np.arange(count // 2) + 0.5) / count
    tail = np.log(levels / (1 - levels)) if kind == "logistic" else np.array(list(map(NormalDist().inv_cdf, levels)))
    half = rng.permuted(np.tile(tail[:, None], dimensions), axis=0) * rng.choice([-1, 1], (len(tail), dimensions))
    return np.concatenate([half, -half, np.zeros((count % 2, dimensions))], dtype=np.float32)


_cached_draws = lru_cache(maxsize=48)(_draws)
