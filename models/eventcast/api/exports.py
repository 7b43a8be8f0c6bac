"""Replies written for others to read, in a workbook or a database. Each row says where it came from."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from eventcast.api.frames import Outline, Table, conformed, joint_schema, with_datetimes
from eventcast.arrays import Json
from eventcast.disk import write_output
from eventcast.io import ResultTable
from eventcast.io.writing import check_sheet, table_of, write_workbook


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
    rows = labels.loc[frame["id"]] if "id" in frame else labels.iloc[[0] * len(frame)]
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
