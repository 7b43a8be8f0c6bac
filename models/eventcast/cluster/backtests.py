"""A backtest of a data set that lies on a cluster. Only the ids that are scored are brought to this process."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np

from eventcast.api.many import in_parts
from eventcast.arrays import Ints, Json
from eventcast.cluster.connection import Cluster, ShippedModel
from eventcast.cluster.reading import TASKS_A_WORKER, SpreadDataset, read_on
from eventcast.data.dataset import Dataset, EventLog, History
from eventcast.data.extents import Extent, shared_extent
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.engine.engine import Engine
from eventcast.errors import Notice, quoted
from eventcast.evaluation.asking import BATCH, Asker, Item
from eventcast.evaluation.plan import NothingToScoreError, Plan
from eventcast.evaluation.windows import _Stretch, _stretch, _stride
from eventcast.io import ReadOptions, Source


@dataclass(frozen=True)
class _Outline:
    """As much of a track as choosing windows needs."""

    id: str | None
    grid: Grid
    events: range
    rows: int

    def __len__(self) -> int:
        return self.rows


@dataclass(frozen=True, kw_only=True)
class _Backtested(SpreadDataset):
    """An `Elsewhere`."""

    def prepared(self, engine: Engine, plan: Plan) -> tuple[Plan, int | None, Asker]:
        stride, wanted = plan.stride, set(range(len(self.histories)))
        if "/forecast" in engine.routes:
            horizon, stride, origins = self._windows(engine, plan)
            # Alerts are checked on every id.
            wanted = wanted if plan.alerts else set(origins)
            by_id = {self.histories[owner].id or "": own for owner, own in origins.items()}
            plan = replace(plan, horizon=horizon, stride=1, origins=by_id)
        fetching = [
            self.cluster.submit(partial(_histories, own, share.places.start), share.dataset)
            for share in self.shares
            if (own := wanted.intersection(share.places))
        ]
        for owner, history in chain.from_iterable(self.cluster.results(fetching)):
            self.histories[owner] = history
        return plan, stride, _ClusterAsker(self.cluster, engine, plan)

    def _windows(self, engine: Engine, plan: Plan) -> tuple[int, int, dict[int, Ints]]:
        """The horizon, the stride and each history's origins, as `windows_of` would choose them with all at hand."""
        spec = engine.spec
        find = partial(_stretches, spec, engine.card, shared_extent(self.histories, spec), plan.until)
        finding = [
            self.cluster.submit(partial(find, places, plan.starts[places.start : places.stop]), held)
            for held, places in self.shares
        ]
        stretches: list[_Stretch] = list(chain.from_iterable(self.cluster.results(finding)))
        horizon, enough = min(spec.horizon, plan.horizon or spec.horizon), spec.usual_history or spec.context
        if plan.origins is not None:
            rows: list[Sequence[int]] = [one.among(one.origins(0, horizon), plan.origins) for one in stretches]
        else:
            if not any(one.origins(enough, horizon) for one in stretches):
                horizon = max((one.room for one in stretches), default=0)
            if horizon < 1:
                raise NothingToScoreError("the period holds no step to forecast")
            rows = [one.origins(enough, horizon) for one in stretches]
        stride, skip, origins = plan.stride or max(_stride(spec, stretches, sum(map(len, rows)), plan), 1), 0, {}
        for one, own in zip(stretches, rows, strict=True):
            if chosen := own[skip::stride]:
                origins[one.owner] = one.track.grid.times(np.array(chosen))
            skip = 0 if plan.stride else (skip - len(own)) % stride
        return horizon, stride, origins


def read_for_backtest(cluster: Cluster, series: Source | None, events: Source | None, options: ReadOptions) -> Dataset:
    """An id with a fault is left out, with a notice."""
    dataset = _Backtested(**vars(read_on(cluster, series, events, options)))
    if faulty := [history for history in dataset.histories if history.fault]:
        message = f"left out {len(faulty):,} of {len(dataset.histories):,} ids, such as {quoted(faulty[0].id or '')}"
        dataset.notices.append(Notice("ids_left_out", f"{message}: {faulty[0].fault}"))
    return dataset


def _stretches(
    spec: Spec,
    card: Json,
    whole: Extent | None,
    until: int | None,
    places: range,
    starts: list[int | None],
    dataset: Dataset,
) -> list[_Stretch]:
    stretches = []
    for owner, start, history in zip(places, starts, dataset.histories, strict=True):
        for one in _stretch(owner, history, spec, card, whole, start, until):
            outline = _Outline(history.id, one.track.grid, range(len(one.track.events)), len(one.track))
            stretches.append(replace(one, track=cast(Any, outline)))
    return stretches


def _histories(owners: set[int], first: int, dataset: Dataset) -> list[tuple[int, History]]:
    empty, histories = EventLog.empty(dataset.event_types), [dataset.histories[owner - first] for owner in owners]
    return [
        (owner, replace(one, events=empty) if one.fault else one) for owner, one in zip(owners, histories, strict=True)
    ]


class _ClusterAsker(Asker):
    """Its batches are large enough to keep every worker busy."""

    def __init__(self, cluster: Cluster, engine: Engine, plan: Plan) -> None:
        super().__init__(engine, plan)
        self._cluster, self._model = cluster, cluster.ship(engine)

    def batches(self, items: Sequence[Item]) -> Iterator[Sequence[Item]]:
        done = 0
        for batch in in_parts(items, BATCH * TASKS_A_WORKER * self._cluster.workers):
            yield batch
            self._plan.progress(done := done + len(batch), len(items))

    def ask(self, route: str, bodies: Sequence[Json], quiet: bool = False) -> list[Json | None]:
        asking = [
            self._cluster.submit(partial(_ask, route, some, quiet), self._model) for some in in_parts(bodies, BATCH)
        ]
        replies = []
        for some, notices in self._cluster.results(asking):
            replies += some
            for notice in notices:
                self._note(notice)
        return replies


def _ask(
    route: str, bodies: Sequence[Json], quiet: bool, model: ShippedModel
) -> tuple[list[Json | None], list[Notice]]:
    notices: list[Notice] = []

    class Noting(Asker):
        def _note(self, notice: Notice) -> None:
            notices.append(notice)

    return Noting(model.opened(), Plan([])).ask(route, bodies, quiet), notices
