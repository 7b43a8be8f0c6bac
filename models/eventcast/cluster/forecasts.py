"""Forecasts of a data set that lies on a cluster. The parts are those of a local run, and so are the numbers."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from eventcast.api.calls import Outcome
from eventcast.api.many import ManyForecasts, in_parts
from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.cluster.connection import Cluster, Future, ShippedModel, WorkersDiedError
from eventcast.cluster.reading import SpreadDataset, read_on
from eventcast.data.cleaning.stale import last_records, present_of, stale_ids
from eventcast.data.dataset import Dataset, History
from eventcast.engine.engine import Engine
from eventcast.errors import Notice

Digest = TypeVar("Digest")
Digesting = Callable[[Sequence[History], list[Outcome]], Digest]


@dataclass(frozen=True)
class _ShareOfTables(Tables):
    """It is told what only all the ids can show."""

    shared_origin: int | None
    present: int | None

    @cached_property
    def origin(self) -> int | None:
        return self.shared_origin

    @cached_property
    def _stale(self) -> Mapping[Any, Notice]:
        if self.present is None:
            return {}
        return stale_ids(self.dataset, self.card["variables"], self.card["planned_types"], self.origin, self.present)


def reader_on(cluster: Cluster, engine: Engine, fields: Json) -> Callable[..., Dataset]:
    """A trained model's last digits depend on the other ids of a part, so no part may lie in two shares."""
    return partial(
        read_on, cluster, part_ids=1 if engine.bundle is None else ManyForecasts(engine, 0).part_size(fields)
    )


def forecasts_on(
    engine: Engine, tables: Tables, only: str | None, digest: Digesting[Digest]
) -> Generator[Digest, None, None]:
    """What `digest` makes of each part's outcomes on the workers, in order. `only` is the one id that is wanted."""
    dataset = tables.dataset
    assert isinstance(dataset, SpreadDataset)
    cluster, card = dataset.cluster, tables.card
    ends_of = partial(last_records, variables=card["variables"], planned=card["planned_types"], origin=tables.origin)
    ends = cluster.results([cluster.submit(ends_of, share.dataset) for share in dataset.shares])
    present = present_of([end for some in ends for end in some.values()])
    blank = Dataset(dataset.clock, dataset.step, [])
    told = _ShareOfTables(card, blank, tables.fields, tables.day_first, tables.origin, present)
    wanted = [place for place, history in enumerate(dataset.histories) if only in (None, history.id)]
    model, task = cluster.ship(engine), partial(_forecast, told, len(wanted), digest)

    def submit(share: int, places: range) -> tuple[int, range, Future]:
        held, first = dataset.shares[share].dataset, dataset.shares[share].places.start
        return (
            share,
            places,
            cluster.submit(partial(task, slice(places.start - first, places.stop - first)), model, held),
        )

    waiting = [
        submit(index, places)
        for index, share in enumerate(dataset.shares)
        if (places := range(max(share.places.start, wanted[0]), min(share.places.stop, wanted[-1] + 1)))
    ][::-1]
    while waiting:
        share, places, future = waiting.pop()
        try:
            yield from cluster.result(future)
        except WorkersDiedError as error:  # it is halved, until only the ids at fault fail
            if half := len(places) // 2:
                waiting += [submit(share, places[:half]), submit(share, places[half:])][::-1]
            else:
                yield digest([dataset.histories[places.start]], [error])


def _forecast(
    told: Tables, count: int, digest: Digesting[Digest], places: slice, model: ShippedModel, dataset: Dataset
) -> list[Digest]:
    many, tables = ManyForecasts(model.opened(), count), replace(told, dataset=dataset)
    parts = in_parts(dataset.histories[places], many.part_size(tables.fields))
    return [digest(part, many.of_histories(tables, part)) for part in parts]
