"""The events' part of a reply, from the graph's outputs."""

import numpy as np

from eventcast.arrays import Floats, parts_of
from eventcast.distributions.clustering import mixture_windows
from eventcast.distributions.distribution import Bands, EventSummary, ExpectedEvents, Levels
from eventcast.distributions.peaks import EventWindows, peak_windows
from eventcast.distributions.quantiles import sorted_quantiles
from eventcast.forecasters.base import Options
from eventcast.forecasters.legacy.model import CELLS, Model
from eventcast.forecasters.legacy.probability import chance_of_any, count_quantiles


def event_forecast(outputs: dict[str, Floats], options: Options, model: Model) -> EventSummary:
    cells = _cells(outputs, model)[..., : options.horizon * CELLS]
    bands = _bands(cells, options.resolution, options.quantiles)

    totals = cells.sum(2, dtype=float)
    chance = chance_of_any(totals, model.calibration.horizon_odds)
    codes, centres, earliest, latest = _windows(cells.mean(0), options, model)
    odds = model.calibration.window_odds
    starts = np.arange(cells.shape[2])
    probability = np.empty(len(codes))
    for part in parts_of(len(codes), len(cells) * cells.shape[2]):
        overlap = (latest[part, None] * CELLS - starts).clip(0, 1) - (earliest[part, None] * CELLS - starts).clip(0, 1)
        within = np.einsum("snm,nm->sn", cells[:, codes[part]], overlap)
        probability[part] = chance_of_any(within, [odds[code] for code in codes[part]] if odds else [])
    # The two chances are calibrated apart, but part of the horizon cannot be likelier than all of it.
    np.maximum.at(chance, codes, probability)

    on_grid = np.isin(codes, model.layout.grid_types) & (np.ceil(centres) <= latest)
    positions = np.where(on_grid, np.ceil(centres), centres)
    likely = probability >= options.min_probability
    events = ExpectedEvents(positions[likely], codes[likely], probability[likely], earliest[likely], latest[likely])
    return EventSummary(bands, count_quantiles(totals, chance, np.array(options.quantiles)), chance, events)


def _cells(outputs: dict[str, Floats], model: Model) -> Floats:
    """[S, C, M] draws of the expected events in each cell. They vary with the latent and the ensemble's members."""
    cells = outputs.pop("factors")  # changed in place, since there may be many
    if "guide_cells" not in outputs:
        cells *= model.rates[: cells.shape[1], None] / CELLS
        return cells
    members = outputs["member_cells"]
    blended = outputs["guide_cells"] * cells.mean(0) ** (1 - model.calibration.event_blend)
    for index, member in enumerate(members):
        cells[index :: len(members)] *= member
    cells *= blended / cells.mean(0)
    return cells


def _bands(cells: Floats, resolution: int, levels: Levels) -> Bands:
    draws, types, count = cells.shape
    means, quantiles = [], []
    for steps in parts_of(count // CELLS, draws * types * max(resolution, CELLS)):
        shown = cells[..., steps.start * CELLS : steps.stop * CELLS]
        if resolution != CELLS:
            shown = _at_resolution(shown, resolution)
        means.append(shown.mean(0, dtype=float))
        quantiles.append(sorted_quantiles(np.sort(np.moveaxis(shown, 0, -1)), levels))
    return Bands(np.concatenate(means, -1), np.concatenate(quantiles, -1))


def _at_resolution(cells: Floats, resolution: int) -> Floats:
    count = cells.shape[2]
    edges = np.arange(count // CELLS * resolution + 1) * CELLS / resolution
    index = np.minimum(edges.astype(np.int64), count - 1)
    cumulative: Floats = np.cumsum(cells, 2, dtype=float)[..., index] - cells[..., index] * (index + 1 - edges)
    return np.diff(cumulative).clip(min=0)


def _windows(curves: Floats, options: Options, model: Model) -> EventWindows:
    method = options.events_by or model.settings.events_by
    if method == "peaks":
        return peak_windows(curves, CELLS, options.min_probability, fewest=1)
    return mixture_windows(curves, CELLS, np.random.default_rng(options.seed) if method == "thinning" else None)
