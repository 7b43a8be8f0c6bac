"""Each guide's losses, its starting point, and how its flavours of member are put together."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import default_convert

from eventcast.families.cvae.guides import EventGuide, Guide, SeriesGuide, poisson_loss
from eventcast.families.cvae.trunk import Flavour
from eventcast_training.recipes.cvae.batches import Batches, EventBatch, SeriesBatch, cell_counts
from eventcast_training.recipes.cvae.origins import Origins

FLAVOURS = (
    Flavour("strict", view=0, dropout=1, sparsity=1, sees_level=False),
    Flavour("free", view=0, dropout=0, sparsity=0.25, sees_level=True),
    Flavour("global", view=1, dropout=0, sparsity=0.5, sees_level=True),
)
# A flavour whose validation score is worse by this share has 1/e of the weight. With too little it is dropped.
TOLERANCE, LEAST_SHARE = 0.02, 0.06

G = TypeVar("G", bound=Guide)


class GuideTraining(ABC, Generic[G]):
    name: str
    batch_factor: int  # on the batch size

    def __init__(self, batches: Batches, sample: Origins) -> None:
        self.batches, self.design, self.sample = batches, batches.design, sample
        self.example = default_convert(self.batch(sample[:1])).inputs

    @property
    def flavours(self) -> Sequence[Flavour]:
        two_views = self.design.reads_series and self.design.settings.scaling == "window"
        wanted = self.design.settings.flavours
        return [
            flavour for flavour in FLAVOURS if flavour.name in wanted and (two_views or not flavour.view)
        ] or FLAVOURS[:1]

    @abstractmethod
    def untrained(self, flavour: Flavour) -> G:
        """New members, at a sensible starting point."""

    @abstractmethod
    def batch(self, origins: Origins, rng: np.random.Generator | None = None) -> Any: ...

    @abstractmethod
    def loss(self, guide: G, batch: Any) -> Tensor: ...

    @abstractmethod
    def scores(self, guide: G, batch: Any) -> Tensor:
        """Of the members together: one for each variable, or one in all. Lower is better."""

    def score(self, guide: G, batch: Any) -> Tensor:
        return self.scores(guide, batch).mean()

    @torch.no_grad()
    def shares(self, guides: Sequence[G], held_out: Sequence[Any]) -> Tensor:
        """[guides, scores], each column summing to 1 before the negligible guides are given none."""
        batches = [default_convert(batch) for batch in held_out]
        scores = torch.stack(
            [torch.stack([self.scores(guide, batch) for batch in batches]).mean(0) for guide in guides]
        )
        best = scores.min(0).values
        shares = ((best - scores) / (TOLERANCE * best.abs() + 1e-12)).softmax(0)
        return shares.clamp(min=1e-3) * (shares.max(1, keepdim=True).values >= LEAST_SHARE)


class SeriesTraining(GuideTraining[SeriesGuide]):
    name, batch_factor = "series", 2

    def untrained(self, flavour: Flavour) -> SeriesGuide:
        """It begins at each step's median regression on the anchors, plus one of what is left on the nearby events.

        So even a little data gives a sound model, and the effect of a rare planned event is not shrunk away.
        """
        guide, parts = SeriesGuide(self.design, self.example, flavour), []
        for origins in self.sample.in_batches():
            inputs, truth, weight, _ = default_convert(self.batch(origins))
            ratio, shift, _ = inputs.units[:, None, flavour.view].unbind(-1)
            nearby = inputs.step_features[:, 0, :, inputs.step_features.shape[-1] - guide.nearby :].clone()
            parts.append((inputs.anchors[:, flavour.view], nearby, truth * ratio + shift, weight / ratio))
        anchors, nearby, truth, weight = (torch.cat(part).movedim(0, 2) for part in zip(*parts, strict=True))
        coefficients, error = median_regression(anchors, truth, weight)
        guide.usual_weights[:] = coefficients
        guide.usual_width[:] = (((error.abs() * weight).sum(-1) + 0.1) / (weight.sum(-1) + 0.1))[..., None]
        for variable in range(guide.variables if guide.nearby else 0):
            left, given = error[:, variable].flatten(), weight[:, variable].flatten()
            guide.usual_effects[..., variable] = median_regression(nearby.mT.flatten(0, 1), left, given)[0]
        return guide

    def batch(self, origins: Origins, rng: np.random.Generator | None = None) -> Any:
        return self.batches.for_series_guide(origins, rng)

    def loss(self, guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
        return guide.crps(guide(batch.inputs), *batch[1:]).mean()

    def scores(self, guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
        return guide.crps(guide.pooled(batch.inputs), *batch[1:])


class EventTraining(GuideTraining[EventGuide]):
    name, batch_factor = "events", 1

    def untrained(self, flavour: Flavour) -> EventGuide:
        """It begins at each type's mean rate, and at where in a step the type usually falls."""
        guide = EventGuide(self.design, self.example, flavour)
        totals = sum(
            cell_counts(self.batches.windows(run)[0], self.design).sum((0, 1)) for run in self.sample.in_batches()
        )
        guide.usual_timing[:] = torch.as_tensor(np.log(totals / np.maximum(np.sum(totals, 1, keepdims=True), 1) + 0.02))
        return guide

    def batch(self, origins: Origins, rng: np.random.Generator | None = None) -> Any:
        return self.batches.for_event_guide(origins, rng)

    def loss(self, guide: EventGuide, batch: EventBatch[Tensor]) -> Tensor:
        inputs, counts, watched = _mixed_up(batch, self.design.settings.mixup) if self.design.settings.mixup else batch
        return (poisson_loss(guide(inputs), counts).sum((-1, -2)) * watched).mean()

    def scores(self, guide: EventGuide, batch: EventBatch[Tensor]) -> Tensor:
        """Half the Poisson deviance by step, which is never negative, so that scores compare by their ratio."""
        expected, counts = guide.pooled(guide(batch.inputs).exp()).sum(-1), batch.counts.sum(-1)
        deviance = poisson_loss(expected.log(), counts) - counts + counts.xlogy(counts)
        return (deviance.sum(-1) * batch.watched).mean()[None]


def _mixed_up(batch: EventBatch[Tensor], strength: float) -> EventBatch[Tensor]:
    """After "mixup: Beyond Empirical Risk Minimization". A few dozen events are otherwise learned by heart."""
    inputs, counts, watched = batch
    share = torch.distributions.Beta(strength, strength).sample((len(counts),)).to(counts.device)
    window, step, counts = (
        torch.lerp(x, x.roll(1, 0), share.view(-1, *[1] * (x.dim() - 1)))
        for x in (inputs.window_features, inputs.step_features, counts)
    )
    return EventBatch(inputs._replace(window_features=window, step_features=step), counts, watched * watched.roll(1, 0))


def median_regression(x: Tensor, y: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """The coefficients and errors of [..., n] `y` on [..., n, k] `x`, by iteratively reweighted ridge regression."""
    x, y, reweighted = x.double(), y.double(), weight.double()
    for _ in range(5):
        weighted = x * reweighted[..., None]
        ridge = (2 * reweighted.mean(-1) + 1e-9)[..., None, None] * torch.eye(x.shape[-1])
        coefficients = torch.linalg.solve(weighted.mT @ x + ridge, (weighted * y[..., None]).sum(-2))
        error = y - (x @ coefficients[..., None])[..., 0]
        reweighted = weight / (error.abs() + 0.03)
    return coefficients, error
