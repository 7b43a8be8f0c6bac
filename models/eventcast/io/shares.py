"""Data that one machine cannot hold, read in shares of its ids. Each file is parsed once, and then cut up by id."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eventcast.arrays import Json
from eventcast.data.dataset import Dataset
from eventcast.errors import Notice
from eventcast.io import names
from eventcast.io.formats import EmptyFileError
from eventcast.io.ids import Ids, Parts, take_ids
from eventcast.io.options import ReadOptions
from eventcast.io.reader import read_dataset
from eventcast.io.sources import Found, Parsed, constant_column, parse


@dataclass(frozen=True)
class Choice:
    """The ids from `first` up to but not including `stop`, if any, and some `others`."""

    first: str = ""
    stop: str | None = None
    others: frozenset[str] = frozenset()

    def may_be_in(self, lowest: str, highest: str) -> bool:
        is_in_range = highest >= self.first and (self.stop is None or lowest < self.stop)
        return is_in_range or any(lowest <= key <= highest for key in self.others)

    def places_in(self, keys: Sequence[str]) -> list[int]:
        """`keys` are sorted."""
        stop = len(keys) if self.stop is None else bisect_left(keys, self.stop)
        found = ((key, bisect_left(keys, key)) for key in self.others)
        return [*range(bisect_left(keys, self.first), stop), *(at for key, at in found if key in keys[at : at + 1])]


@dataclass
class Survey:
    """What some files of the series, or of the log, hold."""

    rows: Counter[str] = field(default_factory=Counter)  # by id
    parts: dict[str, Parts] = field(default_factory=dict)
    id_column: str | None = None  # which a wide table showed to be its id
    notices: list[Notice] = field(default_factory=list)

    def add(self, other: "Survey") -> None:
        self.rows.update(other.rows)
        self.parts |= other.parts
        self.id_column = self.id_column or other.id_column
        self.notices += other.notices


class Files:
    """Some files or queries, parsed."""

    def __init__(self, sources: Sequence[Found], role: str, options: ReadOptions) -> None:
        self._tables: list[tuple[Parsed, Ids]] = []
        self._notices: list[Notice] = []
        for found in sources:
            try:
                table = parse(found, role, options)
            except EmptyFileError as error:
                self._notices.append(Notice("files_skipped", f"{error}, and was skipped"))
                continue
            if len(table.rows):
                columns = {name: column for name, column in table.columns.items() if name not in table.time}
                ids = take_ids(replace(table, columns=columns), options, blanks_allowed=role == "events")
                self._tables.append((Parsed(table, found.layer), ids))

    def __sizeof__(self) -> int:
        """So that a cluster knows what to move to disk."""
        return sum(parsed.__sizeof__() for parsed, _ in self._tables)

    def survey(self) -> Survey:
        survey = Survey(notices=list(self._notices))
        for parsed, ids in self._tables:
            rows = Counter(dict(zip(ids.labels.names, np.bincount(ids.labels.codes).tolist(), strict=True)))
            survey.add(Survey(rows, ids.parts, ",".join(ids.columns) if parsed.table.keys else None))
        return survey

    def cut(self, choice: Choice) -> list[Parsed]:
        """The rows keep their numbers, so that a message names the row of the file."""
        cuts = []
        for parsed, ids in self._tables:
            is_chosen = np.zeros(len(ids.labels.names), bool)
            is_chosen[choice.places_in(ids.labels.names)] = True
            if is_chosen.any():
                table = parsed.copy()
                table.keep(is_chosen[ids.labels.codes])
                cuts.append(Parsed(table, parsed.layer))
        return cuts


def as_agreed(options: ReadOptions, sample: Dataset) -> ReadOptions:
    """What a sample of all the ids was found to mean holds for each share, so that they are all read alike."""
    agreed: Json = {"sentinels": {}} | sample.reading
    if options.card:
        known, found = options.remembered.get("sentinels", {}), agreed["sentinels"]
        sentinels = {name: sorted({*known.get(name, ()), *found.get(name, ())}) for name in {*known, *found}}
        options = replace(options, agreed={"sentinels": sentinels})
    else:
        texts = [name for name in agreed.get("categories", ()) if name not in options.inputs]
        options = replace(
            options,
            step=sample.step.describe(sample.clock) if sample.step else options.step,
            columns=sample.columns,
            covariates=(*options.covariates, *texts),
            agreed=agreed,
        )
    return replace(options, timezone=sample.clock.timezone)


def read_share(series: Sequence[Parsed], events: Sequence[Parsed], options: ReadOptions) -> Dataset:
    """A column that only the files of other ids have is blank here, as it is in the whole."""
    if series and options.agreed is not None:
        present = [name for one in series for name in one.table.columns]
        table = series[0].copy()
        for name in (*options.variables, *options.inputs):
            if not names.find([name], present):
                table.columns[name] = constant_column(None, len(table.rows))
        series = [Parsed(table, series[0].layer), *series[1:]]
    return read_dataset(series or None, events or None, options, spare_good_ids=True)
