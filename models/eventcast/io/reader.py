"""A series file and an events file, as one data set."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.cleaning.findings import Measured, absence_notices, advice_on, meter_notices
from eventcast.data.clock import Clock
from eventcast.data.dataset import Dataset, EventLog, History
from eventcast.data.local import instants_in_sequence
from eventcast.data.step import Step
from eventcast.data.times import WrittenTimes, zone_of
from eventcast.data.zones import clock_named
from eventcast.errors import InputError, Notice, listed
from eventcast.io.log import event_rows, histories_with
from eventcast.io.names import find, names_in
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows, replace_overlaps, sort_rows
from eventcast.io.series import Gridded, gridded, remove_sentinels
from eventcast.io.sources import Source
from eventcast.io.table import ROW_BITS
from eventcast.io.variables import series_rows


def read_dataset(
    series: Source | None, events: Source | None, options: ReadOptions | None = None, spare_good_ids: bool = False
) -> Dataset:
    """Raises InputError for whatever cannot be read, or could be read in two ways. All else is in the notices.

    With `spare_good_ids`, what is wrong in the rows of only some ids becomes the `fault` of their histories.
    """
    return read_with_rows(series, events, options or ReadOptions(), spare_good_ids)[0]


def read_with_rows(
    series: Source | None, events: Source | None, options: ReadOptions, spare_good_ids: bool = False
) -> tuple[Dataset, dict[str, Rows]]:
    """Also gives, for "series" and "events", how the source was understood."""
    if series is None and events is None:
        raise InputError("there is no data; give --series, --events or both, or --database with a query for either")
    given_clock = clock_named(options.timezone) if options.timezone else None
    if options.step:
        Step.parse(options.step)  # before a long read
    notices: list[Notice] = []
    if series is not None and options.card and not options.card["variables"]:
        if events is None:
            raise InputError("this model was trained on events alone; give --events")
        series = None
        notices.append(Notice("series_unused", "this model was trained on events alone; the series is left out"))
    if series is None and options.cumulative and not options.card:
        raise InputError("--cumulative names columns of a series; give --series")
    measured = None if series is None else series_rows(series, options, spare_good_ids)
    if measured is not None and options.takes_text:
        unasked = [name for name in measured.categories if name not in options.inputs]
        options = replace(options, covariates=(*options.covariates, *unasked))
    # The column that a wide table showed to be its id is the log's too.
    for_log = replace(options, id_column=options.id_column or (measured.learned.get("id_column") if measured else None))
    log = None if events is None else event_rows(events, for_log, measured, spare_good_ids)
    files = {role: rows for role, rows in (("series", measured), ("events", log)) if rows is not None}
    _check_named_columns(list(files.values()), options)
    clock = _clock([rows for rows in files.values() if len(rows)], given_clock, options, notices)
    event_times = np.empty(0, np.int64) if log is None else _instants(log, clock)
    reading, placed = options.to_remember(), None
    if measured is not None:
        placed = _series(measured, _times_by_id(log, event_times, measured.has_ids), clock, options)
    by_id = placed.series if placed else {}
    if log is None:
        histories = [History(key or None, one, EventLog.empty()) for key, one in by_id.items()]
    else:
        histories = histories_with(log, event_times, clock, by_id, measured, options)
    for rows in files.values():
        reading |= rows.learned
        if rows.faults:
            histories = _with_faults(histories, rows.faults)
    notices = [*(notice for rows in files.values() for notice in rows.table.notices), *notices]
    dataset = Dataset(clock, placed.step if placed else None, histories, notices, reading)
    dataset.notices.extend(_findings(dataset, placed, options))
    return dataset, files


def _with_faults(histories: list[History], faults: dict[str, str]) -> list[History]:
    """A fault that is no single history's, as in an event that all ids share, is the file's."""
    ids = {history.id for history in histories}
    if shared := [fault for key, fault in faults.items() if key not in ids]:
        raise InputError(shared[0])
    return [replace(one, fault=one.fault or faults[one.id]) if one.id in faults else one for one in histories]


def _series(rows: Rows, events: dict[str, Ints], clock: Clock, options: ReadOptions) -> Gridded:
    data = sort_rows(rows, _instants(rows, clock))
    if sentinels := remove_sentinels(rows, data, events, clock, options):
        rows.learned["sentinels"] = sentinels
    if rows.categories:
        rows.learned["categories"] = list(rows.categories)
    return gridded(rows, data, clock, options)


def _times_by_id(log: Rows | None, instants: Ints, series_has_ids: bool) -> dict[str, Ints]:
    if log is None or not series_has_ids:
        return {"": instants}
    ids = log.ids.labels
    by_id = instants[np.argsort(ids.codes, kind="stable")]
    return {key: by_id[span] for key, span in ids.spans().items()}


def _findings(dataset: Dataset, placed: Gridded | None, options: ReadOptions) -> list[Notice]:
    """What options the data seems to need and, for training, what is likely to make a poor model."""
    variables = [name for name in dataset.columns if name not in options.inputs]
    amounts = [name for name in variables if name not in options.cumulative]
    meters, absences = list[Notice](), list[Notice]()
    if placed and amounts:
        ids = [Measured(series, placed.present[key]) for key, series in placed.series.items()]
        verb = "train with" if options.card else "give"
        meters += meter_notices(ids, amounts, verb)
        if not options.absent:
            absences += absence_notices(ids, amounts, verb)
    advice = [] if options.card else advice_on(dataset, variables, options.cumulative, bool(absences or options.absent))
    return [*meters, *absences, *advice]


def _check_named_columns(files: list[Rows], options: ReadOptions) -> None:
    """A name need be in only one of the files, but a mistyped one must not pass for the usual."""
    present = list(dict.fromkeys(name for rows in files for name in rows.roles))
    given = {
        "time": options.time_column,
        "id": names_in(options.id_column, present),
        "type": [options.type_column],
        "value": [options.value_column],
        "end": names_in(options.end_column, present),
    }
    for role, names in given.items():
        unknown = [name for name in names if name and not find([name], present)]
        if unknown and all(map(len, files)) and not options.is_remembered(f"{role}_column"):
            raise InputError(f"--{role}-column names {listed(unknown)}, but the columns are {listed(present)}")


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
    runs = rows.ids.labels.codes  # of rows whose order tells the two passes of a repeated hour apart
    if rows.table.pieces:
        runs = (rows.table.rows >> ROW_BITS << ROW_BITS) + runs
    instants = instants_in_sequence(rows.times.written, clock, notices, runs, stepped=rows.types is None)
    instants = replace_overlaps(rows, instants)
    for notice in notices:
        rows.table.note(notice.code, notice.message)
    rows.times = replace(rows.times, written=WrittenTimes.plain(instants[:0].copy()))  # frees the memory
    return instants
