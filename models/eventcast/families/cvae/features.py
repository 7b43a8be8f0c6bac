"""The guides' inputs: what boosted trees would be given, for the window as a whole and for each step ahead."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eventcast.arrays import Array, Floats, Ints, clamp
from eventcast.families.cvae.covariate_features import covariate_effects, covariate_features, standardised_covariates
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.event_features import event_features
from eventcast.families.cvae.scaling import LIMIT, Scaled
from eventcast.families.cvae.series_features import SeriesFeatures, series_features
from eventcast.families.cvae.windows import Windows

A = TypeVar("A")  # NumPy arrays here, tensors in the networks


class GuideInputs(NamedTuple, Generic[A]):
    """The second axis is the view: see `SeriesFeatures`."""

    window_features: A  # [B, 2, F], the last 2V being the series' levels
    step_features: A  # [B, 2, steps, G]
    anchors: A  # [B, 2, steps, V, anchors]
    units: A  # [B, 2, V, 3]
    steps: A  # [steps]: which steps ahead these are, from 0


def guide_inputs(windows: Windows, series: Scaled, design: Design, steps: Ints, calendar: Floats) -> GuideInputs[Array]:
    """`calendar` is [B, 1 + H, F], at the origin and at each step."""
    batch, spec = len(windows), design.spec
    lead = np.log1p(steps[None]) / np.log1p(spec.horizon)
    # The ones ensure a feature even with no history and no calendar.
    window: list[Array] = [np.ones((batch, 1), np.float32), calendar[:, 0]]
    step: list[Array] = [lead.repeat(batch, 0), calendar[:, steps + 1].mT]
    effects = None
    if spec.covariates:
        covariates = standardised_covariates(windows, design)
        covariate_features(covariates, design, steps, window, step)
        effects = covariate_effects(covariates, series, design, steps) if design.reads_series else None
    if design.reads_events:
        event_features(windows, design, steps, window, step)
    own = series_features(series, design, steps, effects) if design.reads_series else _unseen(batch, design, len(steps))
    return GuideInputs(
        _joined(own.window[..., None], [*window, own.level])[:, :, 0],
        _joined(own.step, step),
        np.ascontiguousarray(own.anchors.transpose(0, 1, 4, 2, 3)),
        own.units,
        steps,
    )


def _joined(by_view: Floats, shared: list[Array]) -> Floats:
    """[B, 2, n, features], from parts that have their n steps last."""
    batch, length = len(by_view), by_view.shape[-1]
    others = np.concatenate([part.reshape(batch, -1, length) for part in shared], 1, dtype=np.float32)
    width = by_view.shape[2] * by_view.shape[3]
    joined = np.empty((batch, 2, length, width + others.shape[1]), np.float32)
    joined[..., :width], joined[..., width:] = by_view.reshape(batch, 2, width, length).mT, others.mT[:, None]
    return clamp(joined, -LIMIT, LIMIT)


def _unseen(batch: int, design: Design, steps: int) -> SeriesFeatures:
    shape = (batch, 2, len(design.spec.variables))
    window, step, anchors = (np.zeros((*shape, *rest), np.float32) for rest in ((0,), (0, steps), (1, steps)))
    return SeriesFeatures(
        window, step, anchors, np.zeros((batch, shape[2], 2)), np.tile(np.array([1, 0, 1], np.float32), (*shape, 1))
    )
