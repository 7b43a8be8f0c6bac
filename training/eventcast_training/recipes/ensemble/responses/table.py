"""The regression's table: one row for each step of the training data, or of as much of it as is affordable."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eventcast.arrays import Ints
from eventcast.data.track import Track
from eventcast.data.windows import Timeline
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.impulses import EventGrid
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.responses import LEADS, sources_of
from eventcast_training.devices import on_device
from eventcast_training.recipes.ensemble.responses.terms import Term, longest_lag, terms_for


class TermTable:
    """The tracks' rows up to their `limits`. With more than `most` rows, the latest of tracks taken at random."""

    def __init__(self, design: Design, tracks: list[Track], limits: Ints, most: int) -> None:
        self.longest = longest_lag(design)
        order = np.random.default_rng(0).permutation(np.flatnonzero(limits >= 0))
        chosen = order[: int(np.searchsorted(np.cumsum(limits[order] + 1), most)) + 1][::-1]
        timeline = Timeline(
            [tracks[index] for index in chosen], design.spec.changed(context=self.longest, horizon=LEADS)
        )
        spans = [start + np.arange(limits[index] + 1) for start, index in zip(timeline.starts, chosen, strict=True)]
        rows = np.concatenate(spans)[-most:]
        first = int(rows[0]) - self.longest
        stretch = on_device(timeline.stretch(first, int(rows[-1]) + LEADS + 1 - first), torch.device("cpu"))

        self.rows = torch.from_numpy(rows - first)
        self.track = torch.from_numpy(np.repeat(np.arange(len(spans)), [len(span) for span in spans])[-most:])
        self.values: Tensor = stretch.values[0, self.rows]  # [rows, V]
        self.calendar = Calendar(design).at(stretch.wall[0, self.rows])
        regressors = Inputs(design).regressors(stretch)
        self.regressors = torch.zeros(len(rows), 0) if regressors is None else regressors[0].T[self.rows]
        self.sources = torch.zeros(0, 0)
        self.terms: list[Term] = []
        if design.reads_events:
            self.sources = sources_of(EventGrid(design)(stretch))[0]
            self.terms = terms_for(design, self.sources.any(1).numpy())

    def columns(self, terms: list[Term]) -> Tensor:
        """[rows, columns]: each basis function, summed over the events before and around each row."""
        parts = [torch.zeros(len(self.rows), 0)]
        for term in terms:
            part = torch.zeros(len(self.rows), term.basis.shape[2])
            for source, basis in zip(term.sources, torch.tensor(term.basis).float(), strict=True):
                if basis.any():
                    padded = functional.pad(self.sources[source], (self.longest, LEADS))
                    part.addmm_(padded.unfold(0, len(basis), 1)[self.rows], basis.flip(0))
            parts.append(part)
        return torch.cat(parts, 1)
