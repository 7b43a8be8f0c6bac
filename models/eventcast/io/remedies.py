"""What to advise when a series has more than one row for a step. The right option keeps the data whole."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.cleaning.advice import HOW_TO_AGGREGATE
from eventcast.data.cleaning.findings import as_argument
from eventcast.data.cleaning.keys import key_columns
from eventcast.data.cleaning.meters import is_meter
from eventcast.errors import listed
from eventcast.io.options import ReadOptions
from eventcast.io.parts import SLOT_MINUTES
from eventcast.io.rows import SAMPLE, Rows, SortedRows
from eventcast.io.table import distinct


@dataclass(frozen=True)
class Remedies:
    keys: list[str]  # the columns that tell rows with one time apart
    to_separate: str
    to_combine: str

    @classmethod
    def of(cls, rows: Rows, data: SortedRows, options: ReadOptions) -> Self:
        names = data.names
        values = data.values[:SAMPLE]
        to_combine = HOW_TO_AGGREGATE
        own = values[data.codes[:SAMPLE] == data.codes[0]]
        if all(name in options.cumulative or is_meter(column) for name, column in zip(names, own.T, strict=True)):
            to_combine = "--aggregate last, as suits a meter's readings"
        is_new = (np.diff(data.instants[:SAMPLE]) != 0) | (np.diff(data.codes[:SAMPLE]) != 0)
        if is_new.all():
            return cls([], "", to_combine)
        labels = {name: distinct(column)[1] for name, column in rows.spare.items()}
        numbers = dict(zip(names, values.T, strict=True))
        labels |= {name: numbers.pop(name) for name in rows.categories}
        keys = key_columns(np.append(0, is_new.cumsum()), labels, numbers)
        return cls(keys, _to_separate(rows, keys, numbers), to_combine)

    def for_repeats(self, rows: Rows) -> str:
        if self.keys:
            return self.to_separate
        advice = f"remove one, or combine them with {self.to_combine}"
        if rows.has_ids:
            return advice
        hint = f" ({listed(list(rows.spare), 3)}?)" if rows.spare else ""
        return f"{advice}; or name a column that tells them apart with --id-column{hint}"


def _to_separate(rows: Rows, keys: list[str], numbers: dict[str, Floats]) -> str:
    if not keys:
        return ""
    columns = [name for name in rows.roles if name in keys or name in rows.ids.columns]
    advice = f"the rows differ in {listed(keys)}, so give --id-column {as_argument(columns or keys)}"
    slots = np.unique(numbers.get(keys[0], ()))
    if len(keys) == 1 and len(slots) in (4, 12, *SLOT_MINUTES) and slots[0] <= 1 and (np.diff(slots) == 1).all():
        time = [name for name, role in rows.roles.items() if role.startswith("time")]
        is_yearly = "year" in "".join(time).lower()
        if is_yearly == (len(slots) <= 12):
            return f"{advice}, or if that is a part of the time, --time-column {as_argument([*time, *keys])}"
    return advice
