"""What a backtest can be set against: another model, or a table of forecasts from anywhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from eventcast.arrays import Ints, Json
from eventcast.bundle.store import is_bundle
from eventcast.data.dataset import Dataset
from eventcast.data.grid import Grid
from eventcast.engine.engine import Engine
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.evaluation.plan import NothingToScoreError, Plan, Rival
from eventcast.evaluation.rows import AGAINST, BASELINE, KEYS
from eventcast.evaluation.run import Elsewhere, carry_out, overlap, training_ends
from eventcast.evaluation.scores.events import LOWEST_RATE
from eventcast.evaluation.untrained import in_place_of
from eventcast.forecasters.registry import UNTRAINED
from eventcast.io import ReadOptions, Source
from eventcast.io.forecasts import read_forecasts


def rival_of(
    against: Source, engine: Engine, dataset: Dataset, options: ReadOptions, read: Callable[[Json], Dataset]
) -> Rival:
    """`options` are those of the model's data, and `read` reads that data for another model's card."""
    if isinstance(against, str):
        against = Path(against).expanduser()
    if isinstance(against, Path) and is_bundle(against):
        other = Engine.open(against)
        _check_alike(engine, other)
        return OtherModel(other, read(other.card), other.name if other.name != engine.name else other.version)
    name = against.name if isinstance(against, Path) else "your forecasts"
    if "/forecast" not in engine.routes:
        raise InputError(f"a {engine.manifest.family} model can be set only against a bundle, and {name} is none")
    if isinstance(against, Path) and str(against) in UNTRAINED and not against.exists():
        if isinstance(dataset, Elsewhere):
            raise InputError(f"--against {name} does not go with --cluster; its backtest runs on this machine")
        return OtherModel(in_place_of(name, engine, dataset), dataset, name)
    table, notices = read_forecasts(against, engine.spec, options)
    return OwnForecasts(_aligned(table, name, engine, dataset), notices, name, engine.spec.spacing.length)


@dataclass(frozen=True)
class OtherModel:
    engine: Engine
    dataset: Dataset  # as read for it
    name: str

    def narrowed(self, plan: Plan) -> Plan:
        return replace(plan, horizon=self.engine.spec.horizon)

    def training_ends(self, dataset: Dataset) -> list[int | None]:
        return training_ends(self.engine, dataset)

    def joined(self, rows: pd.DataFrame, plan: Plan, horizon: int | None) -> tuple[pd.DataFrame, list[Notice]]:
        """It is asked at the model's own origins."""
        same = Plan([None] * len(self.dataset.histories), plan.until, 1, progress=plan.progress, horizon=horizon)
        same = replace(same, origins=_by_id(rows, "origin" if horizon else "time"), keeps_rows=True, brief=True)
        try:
            outcome = carry_out(self.engine, self.dataset, same).outcome
        except NothingToScoreError as error:
            raise NothingToScoreError(f"{quoted(self.name)} cannot be scored on the same windows: {error}") from None
        assert outcome.rows is not None
        keys = [name for name in KEYS if horizon or name != "origin"]  # a model passes over events that it cannot name
        own = [name for name in outcome.rows if name not in (*KEYS, "actual", "scale")]
        own = [name for name in own if not str(name).startswith(BASELINE)]
        rows = _merged(rows, outcome.rows[keys + own], keys)
        notices = overlap(self.dataset, self.training_ends(self.dataset), outcome, quoted(self.name))

        is_lacking = (rows["part"] != "series") & ~rows["name"].isin(self.engine.spec.type_names)
        if is_lacking.any() and (outcome.rows["part"] != "series").any():
            lacking = sorted(set(rows["name"][is_lacking]))
            message = f"{quoted(self.name)} does not know the types {listed(lacking)}, and so expects none of them"
            notices.append(Notice("types_lacking", message))
            actual = rows["actual"][is_lacking]
            nothing = {"mean": 0.0, "probability": 0.0, "crps": actual, "log_likelihood": actual * np.log(LOWEST_RATE)}
            for name in nothing.keys() & own:
                rows.loc[is_lacking & rows[name].notna(), AGAINST + name] = nothing[name]
        return rows, notices


@dataclass(frozen=True)
class OwnForecasts:
    table: pd.DataFrame  # with the data's ids, and origins on its steps
    notices: list[Notice]
    name: str
    step: float

    def narrowed(self, plan: Plan) -> Plan:
        table = self.table
        plan = replace(plan, levels=tuple(float(name) for name in map(str, table) if name.startswith("0.")))
        if "origin" in table:
            furthest = round((table["time"] - table["origin"]).max() / self.step)
            return replace(plan, origins=_by_id(table, "origin"), horizon=max(furthest, 1))
        first, last = int(table["time"].min() - 1.5 * self.step), int(table["time"].max())
        starts: list[int | None] = [first if start is None else max(start, first) for start in plan.starts]
        return replace(plan, starts=starts, until=last if plan.until is None else min(plan.until, last))

    def training_ends(self, dataset: Dataset) -> list[int | None]:
        return [None] * len(dataset.histories)

    def joined(self, rows: pd.DataFrame, plan: Plan, horizon: int | None) -> tuple[pd.DataFrame, list[Notice]]:
        notices = list(self.notices)
        if "origin" not in self.table and horizon != 1:
            message = (
                f"{self.name} has no `origin` column, so each of its forecasts is set against the model's from 1 to "
                f"{horizon} steps ahead; that is fair only if they were made about as far ahead"
            )
            notices.append(Notice("no_origins", message))
        return _merged(rows, self.table, [name for name in KEYS if name in self.table]), notices


def _merged(rows: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows.merge(theirs.rename(columns=lambda name: name if name in keys else AGAINST + name), "left", keys)


def _by_id(rows: pd.DataFrame, column: str) -> dict[str, Ints]:
    return {str(key): np.sort(instants) for key, instants in rows.groupby("id")[column].unique().items()}


def _aligned(table: pd.DataFrame, name: str, engine: Engine, dataset: Dataset) -> pd.DataFrame:
    """Where one side has no ids and the other has one, they are the same."""
    ours, theirs = [history.id or "" for history in dataset.histories], sorted(set(table["id"]))
    if len(ours) == len(theirs) == 1 and "" in (*ours, *theirs):
        table = table.assign(id=ours[0])
    elif not set(ours) & set(theirs):
        found = f"the ids {listed(theirs)}" if any(theirs) else "no `id` column"
        raise InputError(f"{name} has {found}, and the data has {listed([key for key in ours if key])}")
    if "origin" not in table:
        return table
    # A forecast that was made between two steps knew the earlier one. Of several, the last counts.
    table = table.sort_values("origin", kind="stable", ignore_index=True)
    origins, places = table["origin"].to_numpy().copy(), table.groupby("id").indices
    for key, history in zip(ours, dataset.histories, strict=True):
        if key in places:
            grid = history.series.grid if history.series else Grid.round(dataset.clock, engine.spec.spacing)
            origins[places[key]] = grid.times(np.floor(grid.positions(origins[places[key]])).astype(np.int64))
    return table.assign(origin=origins).drop_duplicates(["id", "origin", "time", "name"], keep="last")


def _check_alike(engine: Engine, other: Engine) -> None:
    ours, theirs = engine.spec, other.spec
    for what, one, two in (
        ("steps", ours.step, theirs.step) if "/forecast" in engine.routes else ("steps", "", ""),
        ("clocks", ours.timezone or "plain", theirs.timezone or "plain"),
        ("questions", engine.routes[0], other.routes[0]),
    ):
        if one != two:
            raise InputError(f"the two models cannot be compared, since their {what} differ: {one} and {two}")
