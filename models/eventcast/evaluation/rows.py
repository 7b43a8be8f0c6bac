"""Every scored row of a backtest, and scores made from any part of them.

A row is one step of a variable (`series`), one step of an event type (`events`), a type's count over a whole horizon
(`count`), or one event (`next_event`). Another forecaster's columns have the model's names after a prefix.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eventcast.arrays import Array, Floats, Json
from eventcast.data.clock import SECOND
from eventcast.data.dataset import Dataset
from eventcast.disk import write_output
from eventcast.errors import InputError, listed, quoted
from eventcast.evaluation.comparison import Comparison, blocks_of
from eventcast.evaluation.scores.next_types import LOWEST_PROBABILITY
from eventcast.evaluation.scores.tally import Statistic
from eventcast.io.writing import is_ascii, table_of, write_csv, write_parquet

Columns = Mapping[str, Array]
BASELINE, AGAINST = "baseline_", "against_"
KEYS = ["id", "origin", "time", "step", "part", "name"]
ROW_FILES = (".csv", ".parquet")
SHOWN_LEVELS = (0.1, 0.5, 0.9)


class Rows:
    """Gathered in blocks, whose cells are broadcast against each other."""

    def __init__(self, dataset: Dataset, levels: Sequence[float]) -> None:
        self.levels = sorted({*SHOWN_LEVELS, *levels})
        self._ids = np.array([history.id or "" for history in dataset.histories], object)
        self._blocks: dict[str, list[dict[str, Array]]] = {}

    def add(self, part: str, owner: int, cells: Mapping[str, Any]) -> None:
        arrays = np.broadcast_arrays(owner, *cells.values())
        self._blocks.setdefault(part, []).append(dict(zip(("id", *cells), map(np.ravel, arrays), strict=True)))

    def frame(self) -> pd.DataFrame:
        """Without the rows whose truth is missing."""
        parts = [
            pd.DataFrame(
                {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]} | {"part": part}
            )
            for part, blocks in self._blocks.items()
        ]
        frame = pd.concat(parts, ignore_index=True)
        frame = frame[frame["actual"].notna()].assign(id=lambda kept: self._ids[kept["id"]])
        frame = frame[[*KEYS, *(name for name in frame if name not in KEYS)]]
        return frame.sort_values(["id", "origin"], kind="stable", ignore_index=True)


def write_rows(path: Path, rows: pd.DataFrame | None, dataset: Dataset) -> None:
    table = table_of(for_users(rows, dataset))
    if path.suffix.lower() == ".csv":
        write_output(path, lambda file: write_csv(file, table.schema, [table], is_ascii(table)))
    else:
        write_output(path, lambda file: write_parquet(file, table.schema, [table]))


def for_users(rows: pd.DataFrame | None, dataset: Dataset) -> pd.DataFrame:
    """With times on the data's clock."""
    if rows is None:
        return pd.DataFrame(columns=KEYS)
    clock, written = dataset.clock, {}
    for name in ("origin", "time"):
        times = rows[name] / SECOND if clock.numbered else rows[name].astype("datetime64[us]")
        written[name] = times.dt.tz_localize("UTC").dt.tz_convert(clock.timezone) if clock.timezone else times
    unused = ["id"] * all(history.id is None for history in dataset.histories)
    unused += ["step", "actual"] * bool((rows["part"] == "next_event").any())
    return rows.assign(**written).drop(columns=unused)


def paired_scores(rows: Columns, prefix: str, names: Mapping[str, str], reach: float) -> Json:
    """A summary's entries for the model and another forecaster, on the rows that both have.

    `names` has the other's name for each part. Windows under `reach` apart have related errors.
    """
    given = [~pd.isna(values) for name, values in rows.items() if name.startswith(prefix)]
    shared = np.any(given, axis=0)
    if not shared.any():
        return {}
    rows = {name: values[shared] for name, values in rows.items()}
    owners = pd.factorize(rows["id"])[0]
    windows, places = np.unique(np.column_stack([owners, rows["origin"]]), axis=0, return_inverse=True)
    comparison = Comparison(blocks_of(windows[:, 1], windows[:, 0], reach))

    def statistic(key: str, losses: Floats, used: Array) -> Statistic:
        totals, counts = (np.bincount(places.ravel()[used], x, len(windows)) for x in (losses, np.ones(len(losses))))
        if key == "log_likelihood":  # of a window, over all its types
            counts = np.minimum(counts, 1)
        finish: Callable[[Floats], Floats] = np.sqrt if "rmse" in key.partition("/")[0] else np.asarray
        return lambda weights: finish((weights @ totals) / (weights @ counts))

    entries: Json = {}
    for part, variable, chosen in _pieces(rows):
        piece = {name: values[chosen] for name, values in rows.items()}
        ours, theirs = (_losses(part, piece, side, prefix, bool(owners.any())) for side in ("", prefix))
        for score in ours:
            key, valid = f"{score}/{variable}" if variable else score, np.isfinite(ours[score] + theirs[score])
            if valid.any():
                both = [{key: statistic(key, side[score][valid], chosen[valid])} for side in (ours, theirs)]
                entries |= comparison.scores(both[0], names[part], both[1])
    return entries


def columns_of(rows: pd.DataFrame) -> Columns:
    return {str(name): rows[name].to_numpy() for name in rows}


def group_names(given: str | Sequence[str], static: Sequence[str]) -> list[str]:
    by = (
        [name.strip() for name in given.split(",") if name.strip()] if isinstance(given, str) else list(map(str, given))
    )
    known = ("id", "type", "step", *static)
    if unknown := [name for name in by if name not in known]:
        raise InputError(f"--by names {quoted(unknown[0])}; the scores can be split by {listed(known)}")
    return by


def groups_of(rows: pd.DataFrame, by: str, dataset: Dataset) -> Iterator[tuple[str, Columns]]:
    if by == "type":
        labels = rows["name"].where(rows["part"] != "series")
    elif by == "step":
        labels = rows["step"].where(rows["part"].isin(["series", "events"])).astype("Int64")
    elif by == "id":
        labels = rows["id"]
    else:
        cells = {one.id or "": one.series.cells(by) for one in dataset.histories if one.series}
        labels = rows["id"].map({key: next((c for c in own[::-1] if c is not None), "") for key, own in cells.items()})
    columns = columns_of(rows)
    for label, places in rows.groupby(labels).indices.items():
        yield str(label), {name: values[places] for name, values in columns.items()}


def _pieces(rows: Columns) -> Iterator[tuple[str, str, Array]]:
    """Each variable by itself, and the types together. Whole counts say more than their steps, where there are both."""
    parts = dict.fromkeys(rows["part"])
    for part in parts:
        chosen = rows["part"] == part
        if part == "series":
            for name in dict.fromkeys(rows["name"][chosen]):
                yield part, name, np.flatnonzero(chosen & (rows["name"] == name))
        elif part != "events" or "count" not in parts:
            yield part, "", np.flatnonzero(chosen)


def _losses(part: str, rows: Columns, side: str, other: str, many_ids: bool) -> dict[str, Floats]:
    """Of one `side`, by the scores that the `other` forecaster's columns allow."""

    def column(name: str, prefix: str = side) -> Floats:
        return rows.get(prefix + name, np.full(len(truth), np.nan)).astype(float)

    truth = rows["actual"].astype(float)
    if part == "next_event":
        log_loss = -np.log(np.maximum(column("probability"), LOWEST_PROBABILITY))
        return {"accuracy": (rows[side + "predicted"] == rows["name"]).astype(float), "log_loss": log_loss}
    if part == "count":
        return {"log_likelihood": column("log_likelihood"), "count_crps": column("crps")}
    if part == "events":
        return {"step_rmse": (truth - column("mean")) ** 2}

    levels = [name.removeprefix(other) for name in rows if name.startswith(other + "0.")]
    levels = [name for name in levels if np.isfinite(column(name, other)).any()]
    if np.isfinite(column("crps", other)).any():
        losses = {"crps": column("crps")}
    elif set(levels) - {"0.5"}:
        errors, at = np.array([truth - column(name) for name in levels]).T, np.array(levels, float)
        losses = {"quantile_loss": 2 * np.maximum(at * errors, (at - 1) * errors).mean(1)}
    else:  # the CRPS of a bare number is its absolute error, and bands would win for being bands
        losses = {"mae": np.abs(truth - column("0.5" if levels or not side else "mean"))}
    if many_ids:
        [(name, loss)] = losses.items()
        losses[f"scaled_{name}"] = loss / column("scale", "")
    low, high = column("0.1"), column("0.9")
    cover = np.where(np.isnan(low + high), np.nan, (low <= truth) & (truth <= high))
    return losses | {"rmse": (truth - column("mean")) ** 2, "cover80": cover}
