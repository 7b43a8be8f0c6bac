"""A request's events: into the event model's time, through Algorithm 1, and back."""

import numpy as np

from eventcast.answers.prediction import ExpectedEvents
from eventcast.arrays import Floats
from eventcast.families.dualtpp import gaps
from eventcast.families.dualtpp.bands import shared_out
from eventcast.families.dualtpp.model import Model, Outlook
from eventcast.families.dualtpp.sequence import Bin, infer
from eventcast.history.calendar import calendar_features
from eventcast.history.clock import SECOND
from eventcast.history.dataset import EventLog

UNIT_LEEWAY = 3.0  # how far the mean gap may be from what the context's count implies


def inferred(model: Model, past: EventLog, outlook: Outlook, seed: int) -> tuple[ExpectedEvents, Floats]:
    """The sequence, and its count in each step."""
    clock, cells = outlook.grid.clock, _cells(model)
    state, quiet, unit = _read_history(model, past, outlook)
    lengths = gaps.lengths(outlook.edges(cells), model.profile, clock, model.layout.warped).reshape(-1, cells) / unit
    # The same [H, cells + 1] edges in mean gaps from each step's start, and as positions.
    ends = np.pad(lengths.cumsum(1), ((0, 0), (1, 0)))
    positions = np.arange(len(ends))[:, None] + np.linspace(0, 1, cells + 1)
    middles = np.array(list(map(np.interp, ends[:, -1:] * (np.arange(cells) + 0.5) / cells, ends, positions)))
    calendar = calendar_features(clock.wall(outlook.grid.instants(middles)), model.layout.cycles)
    variances = {
        "joint": outlook.variances + 0.05,
        "no-count-variance": np.full(len(ends), 1e-12),
        "event-only": np.full(len(ends), np.inf),
    }[model.settings.variant]
    bins = list(map(Bin, ends[:, -1], calendar, outlook.means, variances, outlook.most))
    times, codes = zip(*infer(model.events, state, quiet, bins, seed), strict=True)
    events = ExpectedEvents(np.concatenate(list(map(np.interp, times, ends, positions))), np.concatenate(codes))
    return events, np.array(list(map(len, codes)), float)


def scattered(model: Model, outlook: Outlook, seed: int) -> ExpectedEvents:
    """The count-only variant: each step's mean count of events, drawn at random from the profile."""
    rng, cells = np.random.default_rng(seed), _cells(model)
    edges, counts = outlook.edges(cells), np.diff(np.rint(outlook.means.cumsum()), prepend=0).astype(np.int64)
    positions, codes = [], []
    for step, count in enumerate(counts):
        usual = model.profile.expected_by_type(outlook.grid.clock, edges[step * cells : (step + 1) * cells + 1])
        chances = shared_out(np.ones(1), usual * outlook.mix).ravel()
        chosen, kinds = np.divmod(rng.choice(chances.size, count, p=chances), len(outlook.mix))
        positions.append(step + (chosen + rng.random(count)) / cells)
        codes.append(kinds)
    return ExpectedEvents(np.concatenate(positions), np.concatenate(codes))


def _cells(model: Model) -> int:
    """A step's cells: of five minutes, the profile's finest, where its length allows."""
    return int(np.clip(model.spec.spacing.length / (300 * SECOND), 12, 288))


def _read_history(model: Model, past: EventLog, outlook: Outlook) -> tuple[Floats, float, float]:
    """The event model's state, the quiet since the last event in mean gaps, and the mean gap."""
    clock, last = outlook.grid.clock, slice(-model.settings.memory, None)
    edges = np.concatenate([outlook.window.edges[0, :1], past.times, [outlook.grid.anchor]])
    lengths = gaps.lengths(edges, model.profile, clock, model.layout.warped)
    unit = float(gaps.mean_gap(lengths[:-1], np.array(0), np.array(len(past))))
    implied = float(np.exp(-outlook.window.level[0]))
    unit = min(max(unit, implied / UNIT_LEEWAY), implied * UNIT_LEEWAY)
    state = model.events.read(
        np.zeros((1, model.settings.width), np.float32),
        gaps.scaled(lengths[:-1][last], unit),
        past.codes[last],
        calendar_features(clock.wall(past.times[last]), model.layout.cycles),
    )
    return state, min(float(lengths[-1]) / unit, gaps.LONGEST_GAP), unit
