"""What training learns about each column before any model is fitted: its categories, its range and its gaps."""

from collections.abc import Sequence

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats
from eventcast.data.calendar import has_week, week_slots
from eventcast.data.dataset import Dataset
from eventcast.data.like_ids import usual_id
from eventcast.data.spec import POOLED, Spec, Variable
from eventcast.data.track import Track, preprocess, recorded_track, with_changes
from eventcast.errors import InputError, Notice, quoted
from eventcast_training.logs import with_opening_hours
from eventcast_training.wild_limits import wild_limits

CATEGORIES = 64  # that a model tells apart in one column
DISTINCT_TEXTS = 10_000  # in one column, pooled ones included
# A time of the week must have passed this often with no value before that is worth a warning.
FEWEST_WEEKS = 3
_SLOTS = 7 * 24 * 4


def named_column(dataset: Dataset, name: str) -> Variable:
    """Enough to make tracks by. `with_statistics` fills in the rest."""
    series = [history.series for history in dataset.histories if history.series]
    values = _given([one.columns([name])[:, 0] for one in series])
    if not values.size:
        raise InputError(f"the column {quoted(name)} has no values; remove it")
    if np.abs(values).max() > limits.MAGNITUDE:
        raise InputError(f"the column {quoted(name)} has values beyond {limits.MAGNITUDE:g}; blank them or rescale it")
    kept, pooled = _categories(name, series[0].categories.get(name, ()), values, dataset.notices)
    cumulative = name in dataset.reading.get("cumulative", ())
    return Variable(
        name=name, mean=0, spread=1, lowest=0, highest=0, categories=kept, pooled=pooled, cumulative=cumulative
    )


def with_statistics(spec: Spec, dataset: Dataset) -> Spec:
    """Statistics are of what the model sees: a meter's changes, and no wild value."""
    if not spec.variables:
        return with_opening_hours(spec, dataset)
    recorded = [recorded_track(history, spec) for history in dataset.histories]
    raw = [with_changes(track, spec) for track in recorded]
    if not spec.keeps_all:
        spec = spec.changed(
            variables=_with_limits(spec.variables, [track.values for track in raw], spec.context),
            past_covariates=_with_limits(spec.past_covariates, [track.past_covariates for track in raw], spec.context),
        )
    tracks = [preprocess(track, spec, len(track)) for track in recorded]
    dataset.notices.extend(_set_aside(spec, tracks))
    variables = _described(spec.variables, [track.values for track in tracks])
    spec = spec.changed(
        variables=tuple(_with_unobserved(variable, index, raw) for index, variable in enumerate(variables)),
        covariates=_described(spec.covariates, [track.covariates for track in tracks]),
        past_covariates=_described(spec.past_covariates, [track.past_covariates for track in tracks]),
        static=_described(spec.static, [track.static[None] for track in tracks]),
    )
    return spec.changed(usual_id=usual_id(spec, tracks))


def _given(columns: Sequence[Floats]) -> Floats:
    values: Floats = np.concatenate(columns)
    return values[~np.isnan(values)]


def _categories(
    name: str, texts: tuple[str, ...], codes: Floats, notices: list[Notice]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that the model tells apart, and the rare ones that it pools."""
    if not texts:
        return (), ()
    counts = dict(zip(texts, np.bincount(codes.astype(np.int64), minlength=len(texts)).tolist(), strict=True))
    seen = [text for text in texts if counts[text]]
    if len(seen) > DISTINCT_TEXTS:
        message = f"{quoted(name)} holds {len(seen):,} different texts, and a column of categories may hold"
        raise InputError(f"{message} {DISTINCT_TEXTS:,}; group them, or leave it out")
    if len(seen) <= CATEGORIES:
        return tuple(seen), ()
    commonest = sorted(set(seen) - {POOLED}, key=lambda text: (-counts[text], text))
    kept, rare = commonest[: CATEGORIES - 1], commonest[CATEGORIES - 1 :]
    message = (
        f"the {len(rare):,} rarest categories of {quoted(name)} are pooled as {POOLED}; a model keeps {CATEGORIES}"
    )
    notices.append(Notice("categories_pooled", message))
    return (*sorted(kept), POOLED), tuple(sorted(rare))


def _with_limits(variables: tuple[Variable, ...], tables: list[Floats], context: int) -> tuple[Variable, ...]:
    return tuple(
        variable if variable.categories else variable.changed(wild=wild_limits([t[:, index] for t in tables], context))
        for index, variable in enumerate(variables)
    )


def _described(variables: tuple[Variable, ...], tables: list[Floats]) -> tuple[Variable, ...]:
    described = []
    for index, variable in enumerate(variables):
        values = _given([table[:, index] for table in tables])
        if not values.size:
            raise InputError(f"the meter {quoted(variable.name)} never rises from one reading to the next")
        lowest, highest = float(values.min()), float(values.max())
        spread = float(values.std()) if highest > lowest else 1e-3 * (abs(lowest) or 1.0)
        statistics = {"mean": float(values.mean()), "spread": spread or 1e-150, "lowest": lowest, "highest": highest}
        described.append(variable.changed(**statistics))
    return tuple(described)


def _with_unobserved(variable: Variable, index: int, tracks: list[Track]) -> Variable:
    given = [~np.isnan(track.values[:, index]) for track in tracks]
    if not has_week(tracks[0].grid) or all(rows[1:].all() for rows in given):
        return variable
    slots = np.concatenate([week_slots(track.grid, np.arange(len(track))) for track in tracks])
    passed = np.bincount(slots, minlength=_SLOTS)
    observed = np.bincount(slots[np.concatenate(given)], minlength=_SLOTS)
    return variable.changed(unobserved=tuple(np.flatnonzero((passed >= FEWEST_WEEKS) & (observed == 0)).tolist()))


def _set_aside(spec: Spec, tracks: list[Track]) -> list[Notice]:
    notices = []
    for variable in (*spec.variables, *spec.past_covariates):
        found = [(track, wild) for track in tracks for wild in track.set_aside if wild.name == variable.name]
        if found:
            track, first = found[0]
            owner = "" if track.id is None else f" in {quoted(track.id)}"
            others = f", as are {len(found) - 1:,} more" if len(found) > 1 else ""
            message = f"{first.describe(track.grid, variable)}{owner} is far from the rest and is left out{others}"
            notices.append(Notice("wild_value", f"{message}; --keep-all keeps every value"))
    return notices
