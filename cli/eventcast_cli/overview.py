"""What `eventcast check` shows of the data, as sections of plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eventcast.data.cleaning.findings import type_counts, variable_values
from eventcast.data.clock import DAY, HOUR, MINUTE, SECOND, Clock
from eventcast.data.dataset import Dataset
from eventcast.data.times import format_time
from eventcast.errors import listed
from eventcast.io.rows import Rows

MOST_LISTED = 20
_UNITS = {"second": SECOND, "minute": MINUTE, "hour": HOUR, "day": DAY, "year": 365.2425 * DAY}


@dataclass(frozen=True)
class Section:
    """Users' text in it has its control characters escaped."""

    title: str
    facts: dict[str, str]
    heads: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = field(default_factory=list)


def overview(dataset: Dataset, sources: dict[str, Rows]) -> list[Section]:
    return [(_series if role == "series" else _events)(dataset, rows) for role, rows in sources.items()]


def _series(dataset: Dataset, source: Rows) -> Section:
    having = [(history.id, history.series) for history in dataset.histories if history.series]
    step, lengths = having[0][1].grid.step, [len(series.values) for _, series in having]
    first = min(series.grid.anchor for _, series in having)
    last = max(series.grid.time(len(series.values) - 1) for _, series in having)
    facts = _file_facts(source, dataset.clock, first, last, [key for key, _ in having], lengths, "steps")
    blank = [np.isnan(series.values).all(1) for _, series in having]
    gaps = sum(int(np.count_nonzero(np.diff(rows, prepend=False) & rows)) for rows in blank)
    facts["step"] = f"{step.describe(dataset.clock)}, {sum(lengths):,} in all"
    facts["gaps"] = (
        f"{gaps:,}, with {sum(int(rows.sum()) for rows in blank):,} steps that have no value" if gaps else "none"
    )
    rows = []
    for index, name in enumerate(dataset.columns[:MOST_LISTED]):
        values = variable_values(dataset, index)
        given = values[~np.isnan(values)]
        figures = np.quantile(given, [0, 0.5, 1]) if given.size else [np.nan] * 3
        shown = [f"{figure:.10g}" for figure in figures]
        if categories := having[0][1].categories.get(name):
            shown = ["", f"{len(categories):,} categories", ""]
        rows.append([_shown(name), f"{1 - len(given) / len(values):.1%}", *shown])
    heads = ("variable", "missing", "lowest", "median", "highest")
    return Section(f"Series: {source.table.name}", facts, heads, rows + _more(len(dataset.columns)))


def _events(dataset: Dataset, source: Rows) -> Section:
    title, logs = f"Events: {source.table.name}", [history for history in dataset.histories if len(history.events)]
    if not logs:
        return Section(title, {"format": source.table.format, "rows": "0"})
    first, last = min(log.events.times[0] for log in logs), max(log.events.times[-1] for log in logs)
    sizes = [len(log.events) for log in logs]
    facts = _file_facts(source, dataset.clock, int(first), int(last), [log.id for log in logs], sizes, "events")
    counts, watched = type_counts(dataset), _time_watched(dataset)
    facts["types"] = f"{len(counts):,}"
    if lasting := sum(np.count_nonzero(log.events.ends > log.events.times) for log in logs):
        facts["lasting"] = f"{lasting:,} events"
    rows = [
        [_shown(dataset.event_types[code]), f"{counts[code]:,}", _rate(counts[code], watched, dataset.clock)]
        for code in np.argsort(-counts, kind="stable")[:MOST_LISTED]
    ]
    rate = "rate for one id" if len(dataset.histories) > 1 else "rate"
    return Section(title, facts, ("type", "events", rate), rows + _more(len(counts)))


def _file_facts(
    source: Rows, clock: Clock, first: int, last: int, ids: list[str | None], sizes: list[int], unit: str
) -> dict[str, str]:
    by_role: dict[str, list[str]] = {}
    for name, role in source.roles.items():
        by_role.setdefault(role, []).append(name)
    facts = {"format": source.table.format, "rows": f"{len(source):,}"}
    facts["columns"] = "\n".join(f"{listed(names, 8)}: {role}" for role, names in by_role.items())
    facts["clock"] = "step numbers" if clock.numbered else clock.timezone or "no zone, and no daylight saving"
    facts["span"] = " to ".join(str(format_time(time, clock, clock.timezone is not None)) for time in (first, last))
    named = [key for key in ids if key is not None]
    each = f"{min(sizes):,}" + f" to {max(sizes):,}" * (min(sizes) < max(sizes))
    facts["ids"] = f"{len(named):,}, with {each} {unit} each: {listed(named, 3)}" if named else "none"
    return facts


def _time_watched(dataset: Dataset) -> float:
    """Summed over the ids: from the first row or event of each to its last."""
    total = 0.0
    for history in dataset.histories:
        ends = [*history.events.times[:1], *history.events.times[-1:]]
        if history.series:
            ends += list(history.series.grid.times(np.array([-1, len(history.series.values) - 1])))
        total += float(np.ptp(ends)) if ends else 0
    return total


def _rate(count: int, watched: float, clock: Clock) -> str:
    if not watched:
        return "-"
    if clock.numbered:
        return f"{count / watched * SECOND:.3g} per step number"
    unit = next((unit for unit, length in _UNITS.items() if count / watched * length >= 1), "year")
    return f"{count / watched * _UNITS[unit]:.3g} per {unit}"


def _shown(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _more(count: int) -> list[list[str]]:
    return [[f"and {count - MOST_LISTED:,} more"]] if count > MOST_LISTED else []
