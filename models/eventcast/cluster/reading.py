"""A data set that lies on a cluster, in shares of its ids. Rows go from worker to worker."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eventcast.cluster.connection import Cluster, Future
from eventcast.data.cleaning.sentinels import sample_of
from eventcast.data.dataset import Dataset, EventLog, History
from eventcast.errors import InputError, Notice
from eventcast.io import ReadOptions, Source
from eventcast.io.ids import members
from eventcast.io.shares import Choice, Files, Survey, as_agreed, read_share
from eventcast.io.sources import Found, Parsed, few_of_each, files_of

TASKS_A_WORKER = 4
TASK_BYTES = 32 * 2**20  # of files that one task parses, unless one alone is larger
SHARE_ROWS, SHARE_IDS = 2_000_000, 2_048  # or the next whole part
# The shares are told these, so only the sample has inferred them.
_OF_THE_SAMPLE = ("columns_left_out", "timezone_inferred")


class Share(NamedTuple):
    dataset: Future
    places: range  # of its histories among all


@dataclass(frozen=True, kw_only=True)
class SpreadDataset(Dataset):
    """Every id has a history here, but most only stand in for theirs: with no values, and with only those events
    that tell something of the whole log.
    """

    cluster: Cluster
    shares: list[Share]


class _Held(Dataset):
    """A share, which tells a worker how much memory it takes."""

    def __sizeof__(self) -> int:
        return sum(
            32 * len(one.events) + (one.series.values.nbytes if one.series else 0) + 1000 for one in self.histories
        )


class _Side:
    """The series or the log, parsed on the workers."""

    def __init__(self, cluster: Cluster, source: Source | None, role: str, options: ReadOptions) -> None:
        self._cluster, self.survey = cluster, Survey()
        found = [] if source is None else list(files_of(source, role, self.survey.notices))
        parsed = [cluster.submit(partial(Files, some, role, options)) for some in _in_tasks(found, cluster.workers)]
        self._parsed: list[tuple[Future, str, str]] = []
        for files, survey in zip(
            parsed, cluster.results([cluster.submit(Files.survey, one) for one in parsed]), strict=True
        ):
            self.survey.add(survey)
            if survey.rows:
                self._parsed.append((files, min(survey.rows), max(survey.rows)))
        if found and role == "series" and not self._parsed:
            raise InputError("the series has no rows")

    def cuts(self, choice: Choice) -> list[Future]:
        cut = partial(Files.cut, choice=choice)
        return [self._cluster.submit(cut, files) for files, *ends in self._parsed if choice.may_be_in(*ends)]


def read_on(
    cluster: Cluster, series: Source | None, events: Source | None, options: ReadOptions, part_ids: int = 1
) -> SpreadDataset:
    """As `read_dataset`, sparing the good ids. A share has a whole number of parts, each of `part_ids`."""
    notices = []
    if series is not None and events is not None and options.card and not options.card["variables"]:
        series = None
        notices.append(Notice("series_unused", "this model was trained on events alone; the series is left out"))
    measured = _Side(cluster, series, "series", options)
    log = _Side(cluster, events, "events", replace(options, id_column=options.id_column or measured.survey.id_column))
    ids, shared = _ids(measured.survey, log.survey, options)

    def read(task: Callable[..., Dataset], choice: Choice, own: Iterable[str]) -> Future:
        others = choice.others.union(*(shared.get(key, ()) for key in own))
        return cluster.submit(task, measured.cuts(choice), log.cuts(replace(choice, others=others)))

    chosen = sample_of(sorted(measured.survey.rows) or ids)
    choice = Choice("", "", frozenset(chosen)) if len(chosen) < len(ids) else Choice()
    sample: Dataset = cluster.result(read(partial(_read, options), choice, chosen))
    notices += [*measured.survey.notices, *log.survey.notices]
    if any(history.id is None for history in sample.histories):  # one history, which cannot be shared out
        own = Share(cluster.submit(partial(_read, options), measured.cuts(Choice()), log.cuts(Choice())), range(1))
        histories, notices = sample.histories, notices + sample.notices
        return SpreadDataset(
            sample.clock, sample.step, histories, notices, sample.reading, cluster=cluster, shares=[own]
        )
    if not (sample.step or options.step or len(chosen) == len(ids)):
        raise InputError("on a cluster, a log of many ids and no series needs --step, such as 1h or 1d")

    agreed, rows = as_agreed(options, sample), measured.survey.rows + log.survey.rows
    spans = list(_spans([rows[key] for key in ids], part_ids, cluster.workers))
    held = []
    for span in spans:
        own_ids = ids[span.start : span.stop]
        choice = Choice(own_ids[0] if span.start else "", ids[span.stop] if span.stop < len(ids) else None)
        held.append(
            read(partial(_read_ids, agreed, replace(sample, histories=[], notices=[]), own_ids), choice, own_ids)
        )
    outlines: list[Dataset] = list(cluster.results([cluster.submit(_outline, one) for one in held]))
    types = tuple(sorted({name for outline in outlines for name in outline.event_types}))
    known = {history.id: history for history in _in_types(types, sample).histories if not history.fault}
    histories = [
        known.get(history.id, history) for outline in outlines for history in _in_types(types, outline).histories
    ]
    notices += [notice for notice in sample.notices if notice.code in _OF_THE_SAMPLE]
    notices += [notice for outline in outlines for notice in outline.notices if notice.code not in _OF_THE_SAMPLE]
    shares = [
        Share(cluster.submit(partial(_in_types, types), one), span) for one, span in zip(held, spans, strict=True)
    ]
    notices = few_of_each(list(dict.fromkeys(notices)))
    return SpreadDataset(sample.clock, sample.step, histories, notices, sample.reading, cluster=cluster, shares=shares)


def _in_tasks(found: list[Found], workers: int) -> Iterator[list[Found]]:
    sizes = [
        one.source.stat().st_size if isinstance(one.source, Path) and one.source.is_file() else TASK_BYTES
        for one in found
    ]
    for span in _runs(sizes, min(TASK_BYTES, sum(sizes) / (TASKS_A_WORKER * workers))):
        yield found[span.start : span.stop]


def _spans(rows: list[int], part_ids: int, workers: int) -> Iterator[range]:
    """Of each share's ids. An id counts for some rows even if it has few, since its forecast is as large."""
    costs = np.add.reduceat(np.maximum(rows, SHARE_ROWS // SHARE_IDS), np.arange(0, len(rows), part_ids)).tolist()
    for parts in _runs(costs, min(SHARE_ROWS, sum(costs) / (TASKS_A_WORKER * workers))):
        yield range(parts.start * part_ids, min(parts.stop * part_ids, len(rows)))


def _runs(sizes: Sequence[int], enough: float) -> Iterator[range]:
    first = total = 0
    for place, size in enumerate(sizes, start=1):
        total += size
        if total >= enough or place == len(sizes):
            yield range(first, place)
            first, total = place, 0


def _ids(series: Survey, log: Survey, options: ReadOptions) -> tuple[list[str], dict[str, list[str]]]:
    """Those that get a history, in order, and for each the log's other ids whose events count for it too."""
    width = max(map(len, chain(series.parts.values(), log.parts.values())), default=0)
    groups = {key: log.parts.get(key, {}) for key in log.rows if not key or 0 < len(log.parts.get(key, ())) < width}
    own = log.rows.keys() - groups.keys()
    ids = {key: series.parts.get(key) or log.parts.get(key, {}) for key in series.rows or own}
    shared: dict[str, list[str]] = {}
    for group, keys in members(groups, ids).items():
        own |= set() if keys else {group}
        for key in keys:
            shared.setdefault(key, []).append(group)
    if series.rows and "" not in ids and len(own) > 1 and own.isdisjoint(ids) and not options.id_column:
        raise InputError(
            "no id of the log is one of the series; on a cluster, leave that column out or give --id-column"
        )
    return sorted(ids if series.rows and options.card else {*ids, *own}), shared


def _read(options: ReadOptions, series: list[list[Parsed]], events: list[list[Parsed]]) -> Dataset:
    return _Held(**vars(read_share(list(chain(*series)), list(chain(*events)), options)))


def _read_ids(
    options: ReadOptions, blank: Dataset, ids: list[str], series: list[list[Parsed]], events: list[list[Parsed]]
) -> Dataset:
    """What would stop the reading of a file is here the fault of this share's ids only."""
    try:
        dataset, fault = _read(options, series, events), "none of its rows could be used"
    except InputError as error:
        dataset, fault = blank, str(error)
    found, empty = {history.id: history for history in dataset.histories}, EventLog.empty(dataset.event_types)
    return replace(dataset, histories=[found.get(key) or History(key, None, empty, fault) for key in ids])


def _outline(dataset: Dataset) -> Dataset:
    """With no values. Of each type, the first event is kept, the last, and one that lasts."""
    histories = dataset.histories
    log = EventLog.joined([history.events for history in histories])
    owners = np.arange(len(histories)).repeat([len(history.events) for history in histories])
    kept: set[int] = set()
    for code in np.unique(log.codes).tolist():
        own = np.flatnonzero(log.codes == code)
        kept.update(own[[log.times[own].argmin(), log.times[own].argmax(), (log.ends - log.times)[own].argmax()]])
    places = np.array(sorted(kept), np.int64)
    outlines = [
        replace(one, series=one.series and replace(one.series, values=one.series.values[:0].copy()), events=events)
        for one, events in zip(histories, log[places].by_owner(owners[places], len(histories)), strict=True)
    ]
    return replace(dataset, histories=outlines)


def _in_types(types: tuple[str, ...], dataset: Dataset) -> Dataset:
    """With the whole log's types, where it has only its own."""
    if types == dataset.event_types:
        return dataset
    codes = np.array([bisect_right(types, name) - 1 for name in dataset.event_types], np.int64)
    histories = [
        replace(one, events=replace(one.events, codes=codes[one.events.codes], names=types))
        for one in dataset.histories
    ]
    return replace(dataset, histories=histories)
