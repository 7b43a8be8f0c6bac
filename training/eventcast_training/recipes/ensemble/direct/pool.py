"""Features and targets of many windows, computed once: every ensemble draws its batches from them."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from eventcast.arrays import Ints
from eventcast.forecasters.features.extractor import Extractor, Features, map_tensors
from eventcast_training.devices import on_device, rank
from eventcast_training.recipes.ensemble.component import Setup
from eventcast_training.recipes.ensemble.examples import Examples
from eventcast_training.recipes.ensemble.origins import Origins

# A window's steps err together, so a batch of more windows with fewer steps of each teaches more.
STEPS_A_ROW = 8
MOST_NUMBERS = 3_200  # in the pool, for each window that the settings allow
MOST_CELLS_READ = 1_000  # likewise, of the windows' histories
FEWEST_WINDOWS = 2048
CHUNK = 256  # windows, which share their choice of steps
CHUNK_NUMBERS = 20_000_000


class SeriesTargets(NamedTuple):
    """[rows, steps, variables] each."""

    truth: Tensor  # scaled, 0 where missing
    weight: Tensor  # 0 where missing
    edge: Tensor  # -1 or 1 where the truth is on a bound


class Pool(NamedTuple):
    features: Features
    series: SeriesTargets | None
    counts: Tensor  # [rows, steps, C, CELLS]
    exposure: Tensor


def training_pool(setup: Setup, extractor: Extractor, origins: Origins, seconds: float, share: float = 1) -> Pool:
    """Of a `share` of the windows that the settings allow, or as many as there is time for."""
    design, fitter = setup.design, setup.fitter
    spec, deadline = design.spec, time.monotonic() + seconds
    steps = min(STEPS_A_ROW, spec.horizon)
    first = pool_of(setup.examples, extractor, origins[:1], np.arange(steps))
    shared = first.features.step.numel() + first.features.window.numel()
    numbers = sum(leaf.numel() for leaf in _leaves(first)) + shared * len(spec.variables)
    rows = max(share * design.settings.windows * min(1, MOST_NUMBERS / numbers), CHUNK)
    cells = spec.context * (1 + len(spec.variables) + len(spec.covariates))
    # A few origins are each taken several times, roughened in different ways.
    size = max(min(rows, share * design.settings.windows * MOST_CELLS_READ / cells), CHUNK)
    size = int(min(max(len(origins), share * FEWEST_WINDOWS), size))
    rows_a_window = int(np.clip(round(rows / size), 1, spec.horizon // steps))
    order = np.resize(np.random.default_rng([fitter.seed, rank()]).permutation(len(origins)), size)
    # Enough chunks for every step of a long horizon to be chosen, and none that takes much memory.
    chunk = min(CHUNK, math.ceil(size * steps * rows_a_window / spec.horizon))
    chunk = min(chunk, max(CHUNK_NUMBERS // (rows_a_window * numbers + 20 * cells), 8))

    def part(start: int) -> Pool | None:
        if start and fitter.is_past(deadline):
            return None
        rng = np.random.default_rng([fitter.seed, rank(), start])
        # One step from each of equal parts of the horizon, dealt out in turn to the window's rows.
        edges = np.arange(steps * rows_a_window + 1) * spec.horizon // (steps * rows_a_window)
        chosen = rng.integers(edges[:-1], edges[1:]).reshape(steps, rows_a_window).T.ravel()
        return pool_of(setup.examples, extractor, origins[order[start : start + chunk]], chosen, rng)

    pool: Pool = concatenated([made for made in fitter.each(part, range(0, size, chunk)) if made is not None])
    return pool


@torch.no_grad()
def pool_of(
    examples: Examples, extractor: Extractor, origins: Origins, steps: Ints, rng: np.random.Generator | None = None
) -> Pool:
    example = examples.at(origins, rng)
    features, scale = extractor(on_device(example.windows, torch.device("cpu")), torch.from_numpy(steps))
    series = None
    if scale is not None:
        values = example.values[:, steps]
        edge = np.where(examples.whole, 0, (values >= examples.highest) * 1.0 - (values <= examples.lowest))
        values = examples.dequantised(values, rng or np.random.default_rng(0))
        truth = scale.apply(torch.from_numpy(values).mT).mT
        weight = (scale.size[..., 0] / torch.from_numpy(example.id_spread)).float()[:, None]
        series = SeriesTargets(truth.nan_to_num(), torch.where(truth.isnan(), 0, weight), torch.tensor(edge).float())
    return Pool(
        features, series, torch.from_numpy(example.counts[:, steps]), torch.from_numpy(example.exposure[:, steps])
    )


def in_short_rows(batch: Any, steps: int) -> Any:
    """Each window of a batch as several rows of a few steps. Only `window` fields have no axis of steps."""
    rows_a_window = max(steps // STEPS_A_ROW, 1)
    if batch is None or rows_a_window == 1:
        return batch
    if isinstance(batch, Tensor):
        return batch.reshape(-1, STEPS_A_ROW, *batch.shape[2:])
    fields = [
        field.repeat_interleave(rows_a_window, 0) if name == "window" else in_short_rows(field, steps)
        for name, field in batch._asdict().items()
    ]
    return type(batch)(*fields)


def concatenated(parts: list[Any]) -> Any:
    """Named tuples of tensors, joined along their rows."""
    if parts[0] is None:
        return None
    if isinstance(parts[0], Tensor):
        return torch.cat(parts)
    return type(parts[0])(*(concatenated(list(fields)) for fields in zip(*parts, strict=True)))


def rows_of(batch: Any, index: Tensor) -> Any:
    return map_tensors(lambda rows: rows.index_select(0, index), batch)


def _leaves(batch: Any) -> list[Tensor]:
    if batch is None:
        return []
    return [batch] if isinstance(batch, Tensor) else [leaf for field in batch for leaf in _leaves(field)]
