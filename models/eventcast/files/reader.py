"""A series file and an events file, as one data set."""

from dataclasses import dataclass, replace

from eventcast.arrays import Ints
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.files.events import histories_with
from eventcast.files.names import find
from eventcast.files.options import ReadOptions
from eventcast.files.rows import Rows, event_rows, series_rows
from eventcast.files.series import gridded
from eventcast.files.sources import Source
from eventcast.history.clock import Clock
from eventcast.history.dataset import Dataset, EventLog, History, Series
from eventcast.history.local import instants_in_sequence
from eventcast.history.step import Step
from eventcast.history.times import WrittenTimes, zone_of
from eventcast.history.zones import clock_named


@dataclass(frozen=True)
class FileReport:
    """How one file was understood."""

    role: str
    name: str
    format: str
    rows: int
    columns: dict[str, str]  # what each was taken for


def read_dataset(series: Source | None, events: Source | None, options: ReadOptions | None = None) -> Dataset:
    """Raises InputError for whatever cannot be read, or could be read in two ways. All else is in the notices."""
    return read_with_reports(series, events, options or ReadOptions())[0]


def read_with_reports(
    series: Source | None, events: Source | None, options: ReadOptions
) -> tuple[Dataset, list[FileReport]]:
    if series is None and events is None:
        raise InputError("there is no data; give --series, --events or both")
    given_clock = clock_named(options.timezone) if options.timezone else None
    if options.step:
        Step.parse(options.step)  # before a long read
    notices: list[Notice] = []
    if series is not None and options.card and not options.card["variables"]:
        if events is None:
            raise InputError("this model was trained on events alone; give --events")
        series, notices = (
            None,
            [Notice("series_unused", "this model was trained on events alone; the series is left out")],
        )
    files = {
        role: read(source, options)
        for role, source, read in (("series", series, series_rows), ("events", events, event_rows))
        if source is not None
    }
    _check_named_columns(list(files.values()), options)
    clock = _clock([rows for rows in files.values() if len(rows)], given_clock, options, notices)
    step, by_id = None, dict[str, Series]()
    if "series" in files:
        step, by_id = gridded(files["series"], _instants(files["series"], clock), clock, options)
    if "events" in files:
        histories = histories_with(files["events"], _instants(files["events"], clock), by_id, options)
    else:
        histories = [History(key or None, one, EventLog.empty()) for key, one in by_id.items()]
    notices = [*(notice for rows in files.values() for notice in rows.table.notices), *notices]
    reports = [
        FileReport(role, rows.table.name, rows.table.format, len(rows), rows.roles) for role, rows in files.items()
    ]
    return Dataset(clock, step, histories, notices), reports


def _check_named_columns(files: list[Rows], options: ReadOptions) -> None:
    """A name need be in only one of the files, but a mistyped one must not pass for the usual."""
    present = list(dict.fromkeys(name for rows in files for name in rows.roles))
    given = [("time", name) for name in options.time_column]
    given += [
        ("id", options.id_column or ""),
        ("type", options.type_column or ""),
        ("value", options.value_column or ""),
    ]
    for role, name in given:
        if name and not find([name], present) and all(map(len, files)):
            raise InputError(f"--{role}-column names {quoted(name)}, but the columns are {listed(present)}")


def _clock(files: list[Rows], given: Clock | None, options: ReadOptions, notices: list[Notice]) -> Clock:
    numbered = bool(options.card["numbered"] if options.card else files and files[0].times.numbered)
    for rows in files:
        if rows.times.numbered != numbered:
            other = "the model's" if options.card else f"those of {files[0].table.name}"
            kinds = ("dates", "step numbers") if numbered else ("step numbers", "dates")
            raise rows.table.error(f"the times are {kinds[0]}, but {other} are {kinds[1]}; see --time-format")
    if numbered:
        if given:
            raise InputError(
                "the times are step numbers, which have no zone; leave --timezone out, or see --time-format"
            )
        return Clock(numbered=True)
    return given or _clock_of_times(files, options, notices)


def _clock_of_times(files: list[Rows], options: ReadOptions, notices: list[Notice]) -> Clock:
    """With no zone given: the one that a typed column names, or one that explains the offsets."""
    written = [rows.times.written for rows in files]
    marked = [times for times in written if len(times.offsets)]
    zone = next((rows.times.zone for rows in files if rows.times.zone), None)
    advice = "" if options.card else "; if that is not the local time, give --timezone"
    if marked and (zone is None or len(written[0].offsets)):
        zone = clock_named(zone_of(marked)).timezone
        if zone != "UTC":
            notices.append(Notice("timezone_inferred", f"local time is taken to be {zone}, from the offsets{advice}"))
    absolute = [times.absolute.all() for times in written]
    if any(times.absolute.any() for times in written) and not all(absolute):
        message = f"only some times name their zone; those that do not are taken to be in {zone or 'UTC'}"
        notices.append(Notice("mixed_clocks", message + advice))
    # A model of Unix times knows that its calendar is in UTC, and so reads a request's offsets rightly.
    return Clock(zone or ("UTC" if absolute and all(absolute) and not options.card else None))


def _instants(rows: Rows, clock: Clock) -> Ints:
    notices: list[Notice] = []
    instants = instants_in_sequence(rows.times.written, clock, notices, rows.ids.codes, stepped=rows.types is None)
    for notice in notices:
        rows.table.note(notice.code, notice.message)
    rows.times = replace(rows.times, written=WrittenTimes.plain(instants[:0].copy()))  # frees the memory
    return instants
