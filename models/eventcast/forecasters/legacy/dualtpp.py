"""Serves `dualtpp` bundles of format 1, which store no constants and give their counts in closed form.

Frozen: the constants and the closed forms. The profile, the networks' inputs and Algorithm 1 are today's.
"""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.batch import Batch
from eventcast.data.spec import Record
from eventcast.distributions.distribution import Bands, Distribution, EventSummary, Levels
from eventcast.forecasters.base import Capabilities, Options
from eventcast.forecasters.dualtpp import timing
from eventcast.forecasters.dualtpp.forecaster import DualTpp
from eventcast.forecasters.dualtpp.mix import shared_out
from eventcast.forecasters.dualtpp.model import Model
from eventcast.forecasters.dualtpp.settings import Constants, Layout, Mix
from eventcast.forecasters.dualtpp.windows import CountInputs

TINY = 1e-12
CONSTANTS = Constants(
    harmonics={"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)},
    recent_steps=20,
    half_lives=(0.5, 2.0, 8.0),
    prior_events=2.0,
    level_prior=0.5,
    largest_level=3.0,
    implausible_silence=12.0,
    longest_gap=1000.0,
    unit_leeway=3.0,
    cell_seconds=300.0,
    cells_per_step=(12, 288),
    rollout_events=16,
    least_count_variance=0.05,
    decisive_precision=20.0,
    most_spreads=3.0,
)


class _Calibration(Record):
    mix_prior: float
    total_dispersion: tuple[float, ...]  # [H] variance of the total up to each step, over the sum of the steps'
    type_dispersion: tuple[float, ...]  # [C] variance of a type's part of the total, over a binomial's


class _Model(Model):
    def _run_counts(self, inputs: CountInputs) -> Mapping[str, Floats]:
        return self.counts.run(inputs._asdict() | {"usual": inputs.baseline})


class LegacyDualTpp(DualTpp):
    capabilities = Capabilities(series=False, events=True)

    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        fitted = bundle.manifest.fitted
        self._calibration = _Calibration.model_validate(fitted["calibration"])
        layout = Layout.model_validate(fitted["layout"] | {"constants": CONSTANTS})
        self.model = _Model(bundle, runtime, layout, Mix(prior=self._calibration.mix_prior))

    def predict(self, batch: Batch, options: Options) -> Distribution:
        model, dispersion, [track] = self.model, self._calibration.total_dispersion, batch.tracks
        forecast = model.count_forecast(track, options.horizon)
        means = forecast.means
        variances = forecast.variances * dispersion[0]
        total_variance = forecast.variances.sum() * dispersion[options.horizon - 1]
        if model.settings.variant == "count-only":
            events = timing.scattered(model, forecast, options.seed)
        else:
            events, counts = timing.inferred(model, track.events, forecast, options.seed, lambda _, codes: codes)
            if model.settings.variant == "event-only":
                means, variances, total_variance = counts, counts, counts.sum()
        baseline = model.profile.expected_by_type(forecast.grid.clock, forecast.edges(options.resolution))
        cells = shared_out(means, baseline * forecast.mix[0])
        totals = cells.sum(0)
        spread = _type_variances(totals, total_variance, np.array(self._calibration.type_dispersion))
        summaries = [_count_summary(*moments, options.quantiles) for moments in zip(totals, spread, strict=True)]
        quantiles, chances = (np.array(column, float) for column in zip(*summaries, strict=True))
        intensity = _intensity_bands(cells, means, variances, options.quantiles)
        return Distribution(events=EventSummary(intensity, quantiles.T, chances, events))


def _intensity_bands(cells: Floats, means: Floats, variances: Floats, levels: Levels) -> Bands:
    """A step's variance beyond a Poisson count's is doubt about its rate, taken to be log-normal."""
    log_variance = np.log1p(np.maximum(variances - means, 0) / np.maximum(means, TINY) ** 2)
    log_variance = np.repeat(log_variance, len(cells) // len(means))
    scores = np.array([NormalDist().inv_cdf(level) for level in levels])
    return Bands(cells.T, cells.T * np.exp(scores[:, None, None] * np.sqrt(log_variance) - log_variance / 2))


def _type_variances(totals: Floats, variance: float, dispersion: Floats) -> Floats:
    """[C] by the law of total variance, where all types together have `variance`."""
    shares = totals / max(float(totals.sum()), TINY)
    return shares**2 * variance + dispersion * totals * (1 - shares)


def _count_summary(mean: float, variance: float, levels: Levels) -> tuple[Ints, float]:
    """Quantiles, and the chance of at least one.

    The count is binomial, Poisson or negative binomial as the variance is below, at or above the mean. Unlike the
    paper's Gaussian, that holds for rare types too.
    """
    if mean < TINY:
        return np.zeros(len(levels), np.int64), mean
    variance = min(max(variance, 1e-6 * mean), 4 * mean**2 + 100 * mean)  # the upper limit bounds the work
    counts = np.arange(int(mean + 10 * variance**0.5 + 20 * variance / mean) + 10)
    if variance < mean * (1 - 1e-9):
        # The trials come out fractional; the fraction becomes one more trial, with a lower chance.
        chance = 1 - variance / mean
        trials, fraction = divmod(mean / chance, 1)
        whole = _from_ratios((trials - counts) / (counts + 1) * chance / (1 - chance))
        chances = np.convolve(whole, [1 - fraction * chance, fraction * chance])
    else:
        chances = _from_ratios((mean**2 + (variance - mean) * counts) / (variance * (counts + 1)))
    below = chances.cumsum()
    return np.searchsorted(below, np.array(levels) * below[-1]), min(float(chances[1:].sum()), 1.0)


def _from_ratios(ratios: Floats) -> Floats:
    """The chances of 0, 1, 2..., from each over the one before."""
    logs = np.append(0.0, np.log(ratios[ratios > 0]).cumsum())
    weights: Floats = np.exp(logs - logs.max())
    return weights / float(weights.sum())
