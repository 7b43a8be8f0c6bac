"""A series with several rows for one step: the rule that combines each column, or the option that separates them."""

import itertools
from collections.abc import Mapping

import numpy as np

from eventcast.arrays import Array, Floats, Ints
from eventcast.data.cleaning.aggregation import parse_rules
from eventcast.data.cleaning.findings import as_argument
from eventcast.data.cleaning.meters import is_meter
from eventcast.errors import listed
from eventcast.io import names
from eventcast.io.options import ReadOptions
from eventcast.io.parts import SLOT_MINUTES
from eventcast.io.rows import SAMPLE, Rows, SortedRows
from eventcast.io.table import distinct

_LEVELS = ("price", "temperature", "temp", "humidity", "pressure", "percent", "percentage", "pct", "ratio", "rate")
_AMOUNTS = ("total", "sum", "extended", "line", "paid")
_MOST_IDS = 10  # that are examined for meters
_MOST_CANDIDATES, _MOST_COLUMNS = 10, 3
_LEAST_REPEATED = 0.1  # of the rows; fewer are slips
_RESOLVED = 0.99


def column_rules(rows: Rows, columns: tuple[str, ...], options: ReadOptions) -> dict[str, str]:
    """A bare `sum` is for amounts: inputs, and variables that are called as levels are, take their mean."""
    given = parse_rules(str(options.aggregate))
    trained = parse_rules(text) if (text := options.remembered.get("aggregate")) else {}
    named = {names.find([name], columns): rule for name, rule in given.items() if name}
    if None in named:
        unknown = [name for name in given if name and not names.find([name], columns)]
        raise rows.table.error(f"--aggregate names {listed(unknown)}, but the columns are {listed(columns)}")
    levels = [name for name in columns if name in options.inputs or _is_level(name)]
    if len(levels) == len(columns):  # a lone price is what was paid
        levels = list(options.inputs)
    rules, guessed = {}, []
    for name in columns:
        # A model goes on being fed what it was trained on, even where that was a summed price.
        learned = trained.get(names.find([name], list(trained)) or "")
        rule = named.get(name) or (learned if name in levels and learned else given.get("", learned))
        if name in (*rows.categories, *options.cumulative, *options.static):
            rule = "last"
        elif name in levels and name not in named and not learned and rule in ("sum", None) and not options.as_format_1:
            rule = "mean"
            guessed.append(name)
        elif rule is None:
            raise rows.table.error(f"--aggregate has no rule for {listed([name])}; add one, or a bare one for the rest")
        rules[name] = rule
    if guessed:
        rows.learned["aggregate"] = ",".join([str(options.aggregate), *(f"{name}=mean" for name in guessed)])
    return rules


def _is_level(name: str) -> bool:
    words = names.words(names.without_remark(name))
    return bool(words) and words[-1] in _LEVELS and not any(word in _AMOUNTS for word in words)


def meters_in(rows: Rows, data: SortedRows, options: ReadOptions) -> list[str]:
    """By the rows as they are, since their sums no longer look like a meter's readings."""
    spans = list(rows.ids.labels.spans().values())[:_MOST_IDS]
    return [
        name
        for name, column in zip(data.names, data.values.T, strict=True)
        if name in options.cumulative
        or (name not in rows.categories and np.mean([is_meter(column[span][:SAMPLE]) for span in spans]) > 0.5)
    ]


def how_to_separate(rows: Rows, data: SortedRows) -> str:
    """The option that tells apart rows with one time; "" if there is none."""
    is_new = (np.diff(data.instants[:SAMPLE]) != 0) | (np.diff(data.codes[:SAMPLE]) != 0)
    if is_new.all():
        return ""
    labels = {name: distinct(column)[1] for name, column in rows.spare.items()}
    numbers = dict(zip(data.names, data.values[:SAMPLE].T, strict=True))
    labels |= {name: numbers.pop(name) for name in rows.categories}
    if not (keys := _key_columns(np.append(0, is_new.cumsum()), labels, numbers)):
        return ""
    columns = [name for name in rows.roles if name in keys or name in rows.ids.columns]
    advice = f"the rows differ in {listed(keys)}, so give --id-column {as_argument(columns or keys)}"
    slots = np.unique(numbers.get(keys[0], ()))
    if len(keys) == 1 and len(slots) in (4, 12, *SLOT_MINUTES) and slots[0] <= 1 and (np.diff(slots) == 1).all():
        is_yearly = "year" in "".join(rows.table.time).lower()
        if is_yearly == (len(slots) <= 12):
            return f"{advice}, or if that is a part of the time, --time-column {as_argument([*rows.table.time, *keys])}"
    return advice


def _key_columns(groups: Ints, labels: Mapping[str, Array], numbers: Mapping[str, Floats]) -> list[str]:
    """The fewest columns under which rows of one group differ, or none. Rows of a group share an id and a time.

    A measurement differs from row to row too, but takes far more values than a group has rows.
    """
    sizes = np.bincount(groups)
    repeats = len(groups) - len(sizes)
    if not repeats or repeats < _LEAST_REPEATED * len(groups):
        return []
    whole = {name: column for name, column in numbers.items() if len(numbers) > 1 and (column % 1 == 0).all()}
    candidates = {}
    for name, column in {**labels, **whole}.items():
        distinct, codes = np.unique(column, return_inverse=True)
        most = 2 * sizes.max() if name in whole else max(sizes.max(), len(groups) / 3)
        if 1 < len(distinct) <= most:
            candidates[name] = codes
    for count in range(1, _MOST_COLUMNS + 1):
        for chosen in itertools.combinations(list(candidates)[:_MOST_CANDIDATES], count):
            keys = groups
            for name in chosen:
                keys = np.unique(keys * len(groups) + candidates[name], return_inverse=True)[1]
            if keys.max() + 1 - len(sizes) >= _RESOLVED * repeats:
                return list(chosen)
    return []
