"""Prometheus range queries as a series and a log."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import httpx
import numpy as np
import orjson
import pandas as pd

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import SECOND
from eventcast.data.grid import Grid
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast_service.watch.definition import Prometheus

MOST_STEPS = 100_000
MOST_VALUES = 20_000_000  # of all the queries together
MOST_EVENTS = 5_000_000
MOST_REPLY_BYTES = 2**26
STEPS_AT_ONCE = 500  # which keeps a reply small; Prometheus itself refuses more than 11,000
GONE_AFTER_STEPS = 5
QUERY_SECONDS = 120  # Prometheus's own limit
Key = tuple[tuple[str, str], ...]  # the labels that tell an id, and their values


@dataclass(frozen=True)
class Frames:
    series: pd.DataFrame | None
    events: pd.DataFrame | None
    end: pd.Timestamp


def read_frames(
    source: Prometheus, grid: Grid, steps: int, now: float, labels: Sequence[str], notices: list[Notice]
) -> Frames:
    """The last `steps` of the grid, unless the source says how many. `labels` tell ids apart; by default all do."""
    if source.history:
        steps = math.ceil(source.history * SECOND / grid.step.length)
    if steps > MOST_STEPS or grid.step.length < SECOND:
        raise InputError(f"from Prometheus a watch reads up to {MOST_STEPS:,} steps, each of a second or more")
    last = math.floor(grid.position(int(now * SECOND)))
    edges = grid.times(np.arange(last - steps, last + 1))
    with httpx.Client(base_url=source.url, headers=source.headers, timeout=QUERY_SECONDS) as http:
        reader = _Reader(http, edges, labels, notices)
        series = {name: reader.column(name, query) for name, query in source.series.items()}
        events = {name: reader.column(name, query) for name, query in source.events.items()}
    if empty := [name for name, column in series.items() if not column]:
        raise InputError(f"Prometheus has no data for the query of {listed(empty)}")
    ids = _current_ids(series, events, notices)
    times = pd.to_datetime(edges[1:], unit="us", utc=True)
    return Frames(_series(series, ids, times, labels), _events(events, ids, times, labels), times[-1])


class _Reader:
    def __init__(self, http: httpx.Client, edges: Ints, labels: Sequence[str], notices: list[Notice]) -> None:
        self._http, self._edges, self._labels, self._notices = http, edges, labels, notices
        self._values = 0

    def column(self, name: str, query: str) -> dict[Key, Floats]:
        """By id, the query's value at the end of each step."""
        found: dict[Key, Floats] = {}
        ends = self._edges[1:]
        for first, last, step in self._stretches():
            form = {"query": query.replace("$step", f"{step // 1000}ms"), "step": f"{step // 1000}ms"}
            for result in self._ask(name, form | {"start": str(first / SECOND), "end": str(last / SECOND)}):
                if (key := self._key(name, result["metric"])) not in found:
                    self._values += len(ends)
                    if self._values > MOST_VALUES:
                        raise InputError(f"the queries give over {MOST_VALUES:,} values; shorten `history`")
                    found[key] = np.full(len(ends), np.nan)
                seconds, values = np.array(result.get("values", []), float).reshape(-1, 2).T
                rows = ends.searchsorted(seconds * SECOND - step / 2)
                if not np.isnan(found[key][rows]).all():
                    remedy = f"combine them, as with sum by ({', '.join(self._labels)}) (...)"
                    raise InputError(f"the query of {quoted(name)} gives several series for {_shown(key)}; {remedy}")
                found[key][rows] = np.where(np.isfinite(values), values, np.nan)
        return found

    def _stretches(self) -> Iterator[tuple[int, int, int]]:
        """A range query has one length of step, which months and the days of a clock change do not share."""
        pairs = zip(self._edges[1:].tolist(), np.diff(self._edges).tolist(), strict=True)
        for step, group in groupby(pairs, key=lambda pair: pair[1]):
            ends = [end for end, _ in group]
            for start in range(0, len(ends), STEPS_AT_ONCE):
                yield ends[start], ends[start : start + STEPS_AT_ONCE][-1], step

    def _key(self, name: str, metric: dict[str, str]) -> Key:
        own = sorted(metric.keys() - {"__name__"})
        if own and self._labels and not set(own) & set(self._labels):
            raise InputError(f"the query of {quoted(name)} has no label {listed(self._labels)}; it has {listed(own)}")
        return tuple((label, metric.get(label, "")) for label in self._labels or own) if own else ()

    def _ask(self, name: str, form: dict[str, str]) -> list[Json]:
        """No message holds the address, which may have a password in it."""
        content = bytearray()
        try:
            with self._http.stream("POST", "api/v1/query_range", data=form) as response:
                for chunk in response.iter_bytes():
                    content += chunk
                    if len(content) > MOST_REPLY_BYTES:
                        raise InputError(
                            f"the query of {quoted(name)} gives too many series; select fewer, or sum them"
                        )
        except httpx.HTTPError as error:
            raise InputError(f"cannot reach Prometheus: {type(error).__name__} {error}".strip()) from None
        try:
            reply = orjson.loads(content)
            if reply["status"] != "success":
                raise InputError(f"Prometheus refused the query of {quoted(name)}: {quoted(reply['error'], 300)}")
            results: list[Json] = reply["data"]["result"]
        except (orjson.JSONDecodeError, KeyError, TypeError):
            remedy = "check the password or `headers`" if response.status_code in (401, 403) else "check `url`"
            raise InputError(f"Prometheus's address answered {response.status_code} with no result; {remedy}") from None
        for warning in reply.get("warnings", ()):
            self._notices.append(Notice("prometheus", f"of the query of {quoted(name)}: {quoted(warning, 300)}"))
        return results


Columns = dict[str, dict[Key, Floats]]


def _current_ids(series: Columns, events: Columns, notices: list[Notice]) -> list[Key]:
    """A result with no labels holds for every id. One that has stopped reporting is gone, as it is in Prometheus."""
    forms = {
        name: {tuple(label for label, _ in key) for key in column if key} for name, column in (series | events).items()
    }
    named = [(name, form) for name, form in forms.items() if form]
    for name, form in named[1:]:
        if not form & named[0][1]:
            both = f"{quoted(named[0][0])} has the labels {listed(min(named[0][1]))}"
            both += f" and {quoted(name)} has {listed(min(form))}"
            raise InputError(f"{both}; name those that tell ids apart in `id_column`")
    ids = sorted({key for column in (series or events).values() for key in column if key}) or [()]
    if not series:
        return ids
    recent = slice(-GONE_AFTER_STEPS, None)
    current = [
        key for key in ids if any(key in each and np.isfinite(each[key][recent]).any() for each in series.values())
    ]
    if not current:
        raise InputError(f"Prometheus has no value from the last {GONE_AFTER_STEPS} steps")
    if gone := len(ids) - len(current):
        notices.append(Notice("ids_gone", f"{gone:,} ids have no value in the last {GONE_AFTER_STEPS} steps"))
    return current


def _series(columns: Columns, ids: list[Key], times: pd.DatetimeIndex, labels: Sequence[str]) -> pd.DataFrame | None:
    if not columns:
        return None
    nothing = np.full(len(times), np.nan)
    values = {
        name: np.concatenate([each.get(key, each.get((), nothing)) for key in ids]) for name, each in columns.items()
    }
    owners, rows = np.divmod(np.arange(len(ids) * len(times)), len(times))
    frame = pd.DataFrame(_id_columns(ids, owners, labels) | {"time": times[rows]} | values)
    return frame.dropna(how="all", subset=list(columns))


def _events(columns: Columns, ids: list[Key], times: pd.DatetimeIndex, labels: Sequence[str]) -> pd.DataFrame | None:
    """Rounded, since `increase` extrapolates. Each is timed at the end of its step."""
    frames, total = [], 0.0
    if ids == [()]:  # a series with no ids has the events of all
        ids = sorted({key for column in columns.values() for key in column})
        labelled = False
    else:
        labelled = True
    for name, column in columns.items():
        if not (owned := [key for key in ids if key in column or () in column]):
            continue
        counts = np.fmax(np.stack([column[key if key in column else ()] for key in owned]), 0).round()
        if (total := total + counts.sum()) > MOST_EVENTS:
            raise InputError(f"the queries count over {MOST_EVENTS:,} events; so many are better read as a series")
        owners, rows = np.divmod(np.repeat(np.arange(counts.size), counts.ravel().astype(int)), len(times))
        who = _id_columns(owned, owners, labels) if labelled else {}
        frames.append(pd.DataFrame(who | {"time": times[rows], "type": name}))
    return pd.concat(frames, ignore_index=True) if total else None


def _id_columns(ids: list[Key], owners: Ints, labels: Sequence[str]) -> Json:
    if ids == [()]:
        return {}
    if not labels:
        return {"id": np.array(["/".join(value for _, value in key) for key in ids], object)[owners]}
    return {label: np.array([key[place][1] for key in ids], object)[owners] for place, label in enumerate(labels)}


def _shown(key: Key) -> str:
    return quoted(",".join(f"{label}={value}" for label, value in key), 200)
