"""A request's events: into the event model's time, through Algorithm 1, and back."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.dataset import EventLog
from eventcast.distributions.distribution import ExpectedEvents
from eventcast.forecasters.dualtpp import gaps
from eventcast.forecasters.dualtpp.mix import shared_out
from eventcast.forecasters.dualtpp.model import CountForecast, Model
from eventcast.forecasters.dualtpp.sequence import Bin, Retype, infer


def inferred(
    model: Model, past: EventLog, forecast: CountForecast, seed: int, retype: Retype
) -> tuple[ExpectedEvents, Floats]:
    """The sequence, and its count in each step."""
    clock, cells = forecast.grid.clock, model.cells_per_step
    state, quiet, unit = _read_history(model, past, forecast)
    lengths = gaps.lengths(forecast.edges(cells), model.profile, clock, model.layout.warped).reshape(-1, cells) / unit
    # The same [H, cells + 1] edges in mean gaps from each step's start, and as positions.
    ends = np.pad(lengths.cumsum(1), ((0, 0), (1, 0)))
    positions = np.arange(len(ends))[:, None] + np.linspace(0, 1, cells + 1)
    middles = np.array(list(map(np.interp, ends[:, -1:] * (np.arange(cells) + 0.5) / cells, ends, positions)))
    calendar = model.layout.calendar(clock.wall(forecast.grid.instants(middles)))
    variances = {
        "joint": forecast.variances + model.layout.constants.least_count_variance,
        "no-count-variance": np.full(len(ends), 1e-12),
        "event-only": np.full(len(ends), np.inf),
    }[model.settings.variant]
    bins = list(map(Bin, ends[:, -1], calendar, forecast.means, variances, forecast.most))
    times, codes = zip(*infer(model.events, state, quiet, bins, seed, retype), strict=True)
    events = ExpectedEvents(np.concatenate(list(map(np.interp, times, ends, positions))), np.concatenate(codes))
    return events, np.array(list(map(len, codes)), float)


def scattered(model: Model, forecast: CountForecast, seed: int) -> ExpectedEvents:
    """The count-only variant: each step's mean count of events, drawn at random from the profile."""
    rng, cells = np.random.default_rng(seed), model.cells_per_step
    edges, counts = forecast.edges(cells), np.diff(np.rint(forecast.means.cumsum()), prepend=0).astype(np.int64)
    positions, codes = [], []
    for step, count in enumerate(counts):
        baseline = model.profile.expected_by_type(forecast.grid.clock, edges[step * cells : (step + 1) * cells + 1])
        chances = shared_out(np.ones(1), baseline * forecast.mix[step]).ravel()
        chosen, kinds = np.divmod(rng.choice(chances.size, count, p=chances), forecast.mix.shape[1])
        positions.append(step + (chosen + rng.random(count)) / cells)
        codes.append(kinds)
    return ExpectedEvents(np.concatenate(positions), np.concatenate(codes))


def _read_history(model: Model, past: EventLog, forecast: CountForecast) -> tuple[Floats, float, float]:
    """The event model's state, the quiet since the last event in mean gaps, and the mean gap."""
    clock, last = forecast.grid.clock, slice(-model.settings.memory, None)
    constants = model.layout.constants
    edges = np.concatenate([forecast.window.edges[0, :1], past.times, [forecast.grid.anchor]])
    lengths = gaps.lengths(edges, model.profile, clock, model.layout.warped)
    unit = float(gaps.mean_gap(lengths[:-1], np.array(0), np.array(len(past)), constants.longest_gap))
    implied = float(np.exp(-forecast.window.level[0]))
    unit = min(max(unit, implied / constants.unit_leeway), implied * constants.unit_leeway)
    state = model.events.read(
        np.zeros((1, model.settings.width), np.float32),
        gaps.scaled(lengths[:-1][last], unit, constants.longest_gap),
        past.codes[last],
        model.layout.calendar(clock.wall(past.times[last])),
    )
    return state, min(float(lengths[-1]) / unit, constants.longest_gap), unit
