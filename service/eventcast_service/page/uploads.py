"""What each of a user's files is, and what each of its columns is for, told from the content.

The guesses become the reader's ordinary options, so that the command line can read the files alike.
"""

import base64
import html
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BytesIO
from zipfile import ZipFile

import numpy as np
import pyarrow as pa

from eventcast import limits
from eventcast.arrays import Json
from eventcast.data.clock import DAY
from eventcast.errors import InputError
from eventcast.io import ReadOptions, Upload, names
from eventcast.io.ends import end_columns
from eventcast.io.formats import read_table
from eventcast.io.layout import holds_dates
from eventcast.io.shape import find_data
from eventcast.io.table import Column, Table, share
from eventcast.io.times import read_times
from eventcast_service.page.requests import File, Role

_NUMBER = re.compile(r"\W*\d[\d\W]*(e\W?\d+)?|true|false|yes|no", re.IGNORECASE)
_USUAL = {"id": names.ID, "type": names.TYPE, "value": names.VALUE, "end": names.END}
_KEY_WORDS = ("id", "no", "nr", "number", "code", "index")
_HEAD = 5_000  # rows, from which the spacing is judged
_SHEETS_TRIED, _SMALL_BOOK = 6, 500_000  # each is read to see what it holds, and workbooks are slow
_SAMPLED = 20  # cells, from which a column is


@dataclass
class Sheet:
    """A file's table. A workbook may have one of each role."""

    file: int
    upload: Upload
    role: Role
    columns: dict[str, str] = field(default_factory=dict)  # what each is for
    samples: dict[str, list[str]] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)  # columns of texts that recur
    kept: list[str] = field(default_factory=list)  # columns whose use could not be changed
    format: str = ""
    rows: int = 0
    gap: float = 0  # the usual one between its times, if they are evenly spaced
    is_wide: bool = False
    is_settled: bool = False  # whether the user has said what the columns are for
    is_exact: bool = False  # whether the reader is to use no other columns than these
    found_time: list[str] = field(default_factory=list)  # by the reader, unaided
    fault: str | None = None

    @property
    def has_type(self) -> bool:
        return bool(names.find(names.TYPE, list(self.columns)))

    def having(self, *uses: str) -> list[str]:
        return [name for name, use in self.columns.items() if use in uses]

    def settle(self, chosen: Mapping[str, str]) -> None:
        """The reader cannot be told to pass over a column that it knows by name, unless another takes its place."""
        guessed, self.is_settled, self.is_exact = self.columns, True, True
        self.columns = {name: chosen.get(name, use) for name, use in guessed.items()}
        for name, use in guessed.items():
            if not self.having(use) and (use == "time" or names.folded(name) in _USUAL.get(use, ())):
                self.columns[name] = use
                self.kept.append(name)

    def described(self) -> Json:
        columns = [{"name": name, "use": use, "sample": self.samples[name]} for name, use in self.columns.items()]
        return {"file": self.file, "role": self.role, "format": self.format, "rows": self.rows, "columns": columns}


def uploads_of(files: Sequence[File]) -> list[Upload]:
    uploads = []
    for index, file in enumerate(files):
        try:
            uploads.append(Upload(file.name, base64.b64decode(file.base64, validate=True)))
        except ValueError:
            raise InputError("the file's content is not base64", f"/files/{index}/base64") from None
    return uploads


def sheet_option(uploads: Sequence[Upload], options: ReadOptions) -> Json:
    """For one workbook that has a sheet of measurements and a sheet of events, whatever they are called."""
    books = [(upload, titles) for upload in uploads if (titles := _titles(upload))]
    if options.sheet or len(books) != 1:
        return {}
    [(book, titles)] = books
    if all(named := [names.find([role], titles) for role in ("series", "events")]):
        return {"sheet": named}
    if not 1 < len(titles) <= _SHEETS_TRIED or len(book.content) > _SMALL_BOOK:
        return {}
    sheets = {title: _opened(0, book, None, replace(options, sheet=(title,))) for title in titles}
    timed = {title: sheet.role for title, sheet in sheets.items() if sheet.having("time")}
    return (
        {"sheet": sorted(timed, key=lambda title: timed[title] == "events")}
        if sorted(timed.values()) == ["events", "series"]
        else {}
    )


def _titles(upload: Upload) -> list[str]:
    """Of a workbook's sheets. What is wrong with any other file is for the reader to say."""
    with suppress(Exception), ZipFile(BytesIO(upload.content)) as book, book.open("xl/workbook.xml") as index:
        found = re.findall(r'<sheet\b[^>]{0,500}? name="([^"]{1,200})"', index.read(100_000).decode(errors="replace"))
        return list(map(html.unescape, found))
    return []


def sheets_of(files: Sequence[File], uploads: Sequence[Upload], options: ReadOptions) -> list[Sheet]:
    """A file that cannot be opened is a sheet with a `fault`, so that the page can still list the others."""
    sheets = []
    for index, (file, upload) in enumerate(zip(files, uploads, strict=True)):
        has_two = len(options.sheet) == 2 and bool(_titles(upload))
        if file.role == "both" and not has_two:
            fault = f"{file.name}: which sheets hold the measurements and the events is not known; give --sheet"
            sheets.append(Sheet(index, upload, "series", fault=fault))
        elif file.role == "both" or (file.role is None and has_two):
            sheets += [_opened(index, upload, "series", options), _opened(index, upload, "events", options)]
        elif file.role != "unused":
            sheets.append(_opened(index, upload, file.role, options))
    # Beside a series, a file of other numbers tells of events if they have a type, or come far more seldom.
    even = [one for one in sheets if one.role == "series" and one.gap]
    main = min(even, key=lambda one: (one.has_type, one.gap), default=None)
    for place, sheet in enumerate(sheets):
        if main and sheet.role == "series" and files[sheet.file].role is None and not (sheet.is_wide or sheet.fault):
            is_like_a_log = sheet.has_type or not sheet.gap or sheet.gap > 2.5 * main.gap
            if is_like_a_log and not set(sheet.having("variable")) & set(main.columns):
                sheets[place] = _opened(sheet.file, sheet.upload, "events", options)
    for sheet in sheets:
        if chosen := files[sheet.file].columns.get(sheet.role):
            sheet.settle(chosen)
    take_as_ids(sheets, [name for sheet in sheets if sheet.role == "series" for name in sheet.having("id")])
    return sheets


def take_as_ids(sheets: Sequence[Sheet], ids: Sequence[str]) -> None:
    """In every file that has them. A log's one other column of labels is then its type."""
    for sheet in sheets:
        if not sheet.is_settled:
            sheet.columns |= {found: "id" for name in ids if (found := names.find([name], list(sheet.columns)))}
            if sheet.role == "events" and not sheet.having("type"):
                sheet.columns |= dict.fromkeys(
                    _only([name for name in sheet.labels if name in sheet.having("unused")]), "type"
                )


def _opened(index: int, upload: Upload, role: Role | None, options: ReadOptions) -> Sheet:
    sheet = Sheet(index, upload, role or "series")
    try:
        table = read_table(upload, sheet.role, options)
    except InputError as error:
        return replace(sheet, fault=str(error))
    with suppress(InputError):  # the reader will say it again, if the user's choices leave it in doubt
        find_data(table, sheet.role, options)
    found_time = table.time
    if not found_time and (span := _start_and_end(table, options)):
        table.time, options = span[:1], replace(options, end_column=span[1])
    cells = {name: _spread(column) for name, column in table.columns.items()}
    uses = dict.fromkeys(names.id_columns(None, list(cells)) or table.keys, "id") | dict.fromkeys(table.time, "time")
    ends = end_columns(table, table.time, options) if table.time else []
    rest = [name for name in cells if name not in (*uses, *ends, *table.unnamed) and not holds_dates(cells[name])]
    numbers = [name for name in rest if share(cells[name], _NUMBER.fullmatch) > 0.5]
    texts = [name for name in rest if name not in numbers and len(cells[name])]
    kind, value = options.type_and_value(list(cells))
    sheet.gap, repeats = _spacing(table, options)
    if role is None and not table.stacked:
        is_rare = not repeats and (sheet.gap > 8 * DAY or len(table.rows) < 10)
        is_uneven = bool(table.time and not sheet.gap and (kind or ends or texts))
        if (table.time and not numbers) or is_uneven or (kind and (ends or is_rare or not numbers)):
            sheet.role = "events"
    if sheet.role == "series":
        uses = dict.fromkeys(numbers, "variable") | uses
    else:
        heads = {name: table.columns[name][:_HEAD].drop_null() for name in texts}
        sheet.labels = [
            name for name, head in heads.items() if len(head.unique()) <= min(len(head) / 2 + 0.5, limits.EVENT_TYPES)
        ]
        sizes = [name for name in numbers if name != kind and not _is_key(name)]
        guessed = dict.fromkeys([value] if value else _only(sizes), "value") | ({kind: "type"} if kind else {})
        uses = guessed | dict.fromkeys(ends, "end") | uses
    sheet.columns = {name: uses.get(name, "unused") for name in cells}
    sheet.samples = {name: _examples(column) for name, column in cells.items()}
    return replace(sheet, format=table.format, rows=len(table.rows), is_wide=bool(table.stacked), found_time=found_time)


def _start_and_end(table: Table, options: ReadOptions) -> list[str]:
    """Of just two columns of dates, whatever they are called, the one that is never later and then the other."""
    dated = [name for name, column in table.columns.items() if holds_dates(column.drop_null())]
    if len(dated) != 2:
        return []
    both = pa.table({name: table.columns[name][:_HEAD] for name in dated}).drop_null()
    for day_first in (options.day_first, True, False) if len(both) else ():
        with suppress(InputError):
            form = replace(options, day_first=day_first)
            first, second = (read_times({name: both[name]}, form).written.microseconds for name in dated)
            if (first <= second).all() or (second <= first).all():
                return dated if (first <= second).all() else dated[::-1]
    return []


def _spread(column: Column) -> Column:
    """Cells from all over it, since the first id's may be blank."""
    filled = column.drop_null()
    return filled.take(np.unique(np.linspace(0, len(filled) - 1, min(_SAMPLED, len(filled))).astype(np.int64)))


def _spacing(table: Table, options: ReadOptions) -> tuple[float, bool]:
    """The usual gap, or 0 if there is none, and whether any time comes twice."""
    for day_first in (options.day_first, True) if table.time else ():
        with suppress(InputError):
            timed = table.columns[table.time[0]][:_HEAD].is_valid()
            cells = {name: table.columns[name][:_HEAD].filter(timed) for name in table.time}
            times = read_times(cells, replace(options, day_first=day_first)).written.microseconds
            if not len(gaps := np.diff(np.unique(times)).astype(np.float64)):
                break
            usual = float(np.median(gaps))
            return usual if np.mean(np.abs(gaps / usual - 1) < 0.25) >= 0.6 else 0, len(gaps) + 1 < len(times)
    return 0, False


def _only(candidates: list[str]) -> list[str]:
    return candidates if len(candidates) == 1 else []


def _is_key(name: str) -> bool:
    return any(word in _KEY_WORDS for word in names.words(name))


def _examples(column: Column) -> list[str]:
    return [cell[:40] for cell in column.unique()[:3].cast(pa.string()).to_pylist()]


def column_options(sheets: Sequence[Sheet]) -> Json:
    """The options that make the reader use the columns so. What it would do anyway is left unsaid."""

    def named(use: str, among: Sequence[Sheet] = sheets) -> list[str]:
        return list(dict.fromkeys(name for sheet in among for name in sheet.having(use)))

    def unusual(use: str, among: Sequence[Sheet] = sheets) -> list[str]:
        return [name for name in named(use, among) if names.folded(name) not in _USUAL[use]]

    retimed = [sheet for sheet in sheets if set(sheet.having("time")) != set(sheet.found_time) and not sheet.is_wide]
    told = [sheet for sheet in sheets if sheet.is_settled or not sheet.found_time]
    series = [sheet for sheet in sheets if sheet.role == "series"]
    options = {
        "time_column": named("time", retimed),
        "id_column": (named("id", series) or named("id")) if unusual("id") else [],
        "type_column": unusual("type")[:1],
        "value_column": unusual("value")[:1],
        "end_column": unusual("end", told),
        "covariates": named("covariate"),
        "cumulative": named("meter"),
    }
    if any(sheet.having("unused") for sheet in series if sheet.is_exact):
        options["columns"] = named("variable") + named("meter")
        if not options["columns"]:
            raise InputError("no column is to be forecast; choose one, or mark the file as events")
    single = ("type_column", "value_column", "end_column")
    return {name: ",".join(given) if name in single else given for name, given in options.items() if given}
