"""Replies written for others to read, in a workbook or a database. Each row says where it came from."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from eventcast.api.frames import Outline, Table, conformed, joint_schema, with_datetimes
from eventcast.api.keywords import naming_keywords
from eventcast.arrays import Json
from eventcast.disk import write_output
from eventcast.errors import InputError
from eventcast.io import ResultTable
from eventcast.io.sources import refuse_url
from eventcast.io.writing import check_sheet, table_of, write_workbook

Reply = TypeVar("Reply", bound=Json)


class Exportable:
    """A result that can be written as `--out FILE.xlsx` and `--out-table` do."""

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_frame` to an .xlsx file, each with its origin, model, version and warnings."""
        refuse_url(path, "to_excel")
        if Path(path).suffix.lower() != ".xlsx":
            raise InputError("to_excel writes a file that ends in .xlsx")
        self._export(Path(path).expanduser())

    def to_sql(self, table: str, database: str) -> None:
        """Write the same rows to a table at the URL `database`, in one transaction.

        They replace the rows of the same model, id and origin, so a rerun does not double them.
        """
        with naming_keywords():
            self._export(ResultTable(table, database))

    def _export(self, target: Path | ResultTable) -> None:
        if not (tables := self._labelled()):
            raise InputError("there are no forecasts to write")
        export(target, [Outline.of(table) for table in tables], lambda: tables)

    def _labelled(self) -> list[Table]:
        raise NotImplementedError


def of_different_ids(replies: Iterable[Reply]) -> list[list[Reply]]:
    """In runs that `labelled` takes. A list of requests may ask about one id at several origins."""
    runs: list[dict[str | None, Reply]] = [{}]
    for reply in replies:
        if runs[-1] and (reply["id"] is None or reply["id"] in runs[-1] or None in runs[-1]):
            runs.append({})
        runs[-1][reply["id"]] = reply
    return [list(run.values()) for run in runs if run]


def labelled(frame: pd.DataFrame, replies: Sequence[Json], zone: str | None, notices: Sequence[Json] = ()) -> Table:
    """The rows of replies for different ids, with their origin, model and warnings. `notices` are the reader's."""
    labels = pd.DataFrame(
        {
            "time": [reply.get("origin") for reply in replies],
            "model": [reply["model"]["name"] for reply in replies],
            "model_version": [reply["model"]["version"] for reply in replies],
            "warnings": [_lines([*notices, *reply["warnings"]]) for reply in replies],
        },
        index=[reply.get("id") for reply in replies],
    )
    has_origin = "origin" in replies[0]
    labels = with_datetimes(labels, zone).rename(columns={"time": "origin"}) if has_origin else labels.iloc[:, 1:]
    rows = labels.loc[frame["id"]] if len(replies) > 1 else labels.iloc[[0] * len(frame)]
    return table_of(pd.concat([with_datetimes(frame, zone), rows.set_axis(frame.index)], axis=1))


def _lines(warnings: Iterable[Json]) -> str:
    return "\n".join(dict.fromkeys(f"{warning['code']}: {warning['message']}" for warning in warnings))


def export(target: Path | ResultTable, outlines: Sequence[Outline], tables: Callable[[], Iterable[Table]]) -> None:
    """All or nothing. `tables` gives what `labelled` made, and may be called again."""
    schema: Any = joint_schema(outlines)

    def alike() -> Iterable[Table]:
        return (conformed(table, schema) for table in tables() if len(table))

    if isinstance(target, ResultTable):
        target.write(schema, alike())
    else:
        check_sheet(sum(outline.rows for outline in outlines))
        write_output(target, lambda file: write_workbook(file, schema, alike()))
