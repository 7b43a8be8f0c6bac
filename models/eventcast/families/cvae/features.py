"""The guides' inputs: what boosted trees would be given, for the window as a whole and for each step ahead."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.event_features import event_features
from eventcast.families.cvae.lags import FeatureLists, seasons_of, span_means
from eventcast.families.cvae.scaling import Scaled
from eventcast.families.cvae.series_features import series_features
from eventcast.families.cvae.windows import Windows
from eventcast.history.calendar import calendar_features

A = TypeVar("A")  # NumPy arrays here, tensors in the networks
LIMIT = 10.0


class GuideInputs(NamedTuple, Generic[A]):
    window_features: A  # [B, F]
    step_features: A  # [B, steps, G]
    anchors: A  # [B, steps, V, anchors]: simple forecasts, for the series guide to weigh
    steps: A  # [steps]: which steps ahead these are, from 0


def guide_inputs(windows: Windows, series: Scaled, design: Design, steps: Ints) -> GuideInputs[Floats]:
    batch, context = len(windows), design.spec.context
    features = FeatureLists(window=[], step=[])
    anchors = np.zeros((batch, len(steps), len(design.spec.variables), 1), np.float32)
    if design.reads_series:
        anchors = series_features(series, design, steps, features)
    if design.reads_events:
        event_features(windows, design, steps, features)
    if design.spec.covariates:
        _covariate_features(standardised_covariates(windows, design), design, steps, features)
    features.window.append(np.ones((batch, 1), np.float32))  # so that there is one even with no history or calendar
    calendar = calendar_features(windows.wall[:, context + np.append(0, steps + 1)], design.layout.cycles)
    lead = np.broadcast_to((np.log1p(steps) / np.log1p(design.spec.horizon))[:, None], (batch, len(steps), 1))
    by_step = [part.reshape(batch, -1, len(steps)).swapaxes(1, 2) for part in features.step]
    window = np.concatenate([*(part.reshape(batch, -1) for part in features.window), calendar[:, 0]], 1, dtype="f")
    step = np.concatenate([*by_step, calendar[:, 1:], lead], 2, dtype="f")
    return GuideInputs(window.clip(-LIMIT, LIMIT, out=window), step.clip(-LIMIT, LIMIT, out=step), anchors, steps)


def standardised_covariates(windows: Windows, design: Design) -> Floats:
    """[B, K, L + H], NaN where missing."""
    means = np.array([covariate.mean for covariate in design.spec.covariates])
    spreads = np.array([covariate.spread for covariate in design.spec.covariates])
    return ((windows.covariates - means) / spreads).clip(-LIMIT, LIMIT).astype(np.float32).swapaxes(1, 2)


def _covariate_features(covariates: Floats, design: Design, steps: Ints, features: FeatureLists) -> None:
    context, seen = design.spec.context, ~np.isnan(covariates)
    values = np.where(seen, covariates, 0)
    rows = context + steps
    seasons = seasons_of(values[..., :context], design.layout.season)[..., steps % design.layout.season]
    features.window += [values[..., context - 1], span_means(values[..., :context])]
    features.step += [values[..., rows], values[..., rows - 1], seen[..., rows], seasons.mean(2), seasons[:, :, -1]]
