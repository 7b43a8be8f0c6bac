"""Whether new rows look like the fault of an export: another unit, a day of zeros, a stuck feed, a missing log.

Comparing two models cannot tell, since the one that has learned from such rows forecasts more of them better.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.calendar import whole_seasons
from eventcast.data.spec import Spec, Variable
from eventcast.data.times import format_time
from eventcast.data.track import Track, with_changes
from eventcast.errors import Notice, quoted
from eventcast.evaluation.run import Backtest
from eventcast.evaluation.wording import counted
from eventcast_training.unseen import NEVER, NotUpdatedError, Unseen

FACTOR = 5  # beyond the largest or the smallest value before
FEWEST_VALUES = 20  # to judge an id by its own past
SHORTEST_STUCK = 6
MOST_SUSPECT = 0.2  # of the new values, or of those in one of the latest steps
UNUSUAL_ERROR = 2.5
FEWEST_STRETCHES, MOST_STRETCHES, FEWEST_EVENTS = 5, 30, 5
SHORTEST_ORDERED = 12


def broken(what: str) -> NotUpdatedError:
    return NotUpdatedError(f"The new rows look broken: {what}. Mend them, or give --trust-data if they are right.")


def checked(unseen: Unseen, spec: Spec) -> Unseen:
    """With the odd suspect value blanked. Raises where they are many, or among the latest."""
    known = np.flatnonzero((unseen.seen != NEVER) & (unseen.ends > unseen.seen))
    if not known.size:
        return unseen
    _check_events(unseen, known, spec)
    tracks = [with_changes(unseen.tracks[index], spec) for index in known]
    times = [track.grid.times(np.arange(len(track))) for track in tracks]
    owners, lengths = np.repeat(known, list(map(len, times))), np.cumsum(list(map(len, times)))[:-1]
    when = np.concatenate(times)
    is_new = (when > unseen.seen[owners]) & (when <= unseen.ends[owners])
    is_latest = when > unseen.ends[owners] - min(unseen.test_steps, spec.horizon) * spec.spacing.length
    histories, notices = list(unseen.dataset.histories), list(unseen.dataset.notices)
    table = np.concatenate([np.hstack([t.values, t.covariates, t.past_covariates]) for t in tracks])
    for column, values in zip((*spec.variables, *spec.covariates, *spec.past_covariates), table.T, strict=True):
        if column.categories:
            continue
        values = np.where(when <= unseen.ends[owners], values, np.nan)
        suspect = _suspects(column, column in spec.variables, values, when, is_new, lengths)
        if not suspect.any():
            if column in spec.variables:
                _check_order(column, np.split(values, lengths), np.split(is_new, lengths), spec)
            continue
        first = int(np.flatnonzero(suspect)[when[suspect].argmin()])
        what = _described(column, int(suspect.sum()), tracks[known.searchsorted(owners[first])], when[first])
        what += f", where it is {values[first]:.6g}"
        given = is_new & ~np.isnan(values)
        latest = _means_by_time(suspect[given & is_latest], when[given & is_latest])[0]
        if max(suspect[given].mean(), latest.max(initial=0)) > MOST_SUSPECT:
            raise broken(what)
        notices.append(Notice("suspect_values", f"{what}; they are left out, unless you give --trust-data"))
        for index, rows in zip(known, np.split(suspect, lengths), strict=True):
            if rows.any() and (series := histories[index].series):
                blanked = series.values.copy()
                blanked[rows, series.names.index(column.name)] = np.nan
                histories[index] = replace(histories[index], series=replace(series, values=blanked))
    return replace(unseen, dataset=replace(unseen.dataset, histories=histories, notices=notices))


def check_errors(backtest: Backtest, usual: Mapping[str, float]) -> None:
    """Values can each be usual and still be noise, as when ids are mixed up. Then even an update misses most of them.

    `usual` has the scores of the full training's validation. The median passes over a single extraordinary day.
    """
    rows = backtest.outcome.rows
    assert rows is not None
    variables, unusual = rows[rows["part"] == "series"].groupby("name"), []
    for name, own in variables:
        if size := usual.get(f"scaled_crps/{name}"):
            ratio = (own["crps"] / own["scale"]).median() / size
        elif (size := usual.get(f"crps/{name}")) and own["id"].nunique() == 1:
            ratio = own["crps"].median() / size
        else:
            continue
        # A few days in a row can be extraordinary.
        if ratio > UNUSUAL_ERROR * max(FEWEST_VALUES / len(own.drop_duplicates(["id", "time"])), 1) ** 0.5:
            unusual.append(f"{quoted(str(name))} is {ratio:,.1f} times as large as in training")
    if len(unusual) > MOST_SUSPECT * len(variables):
        raise broken(f"even after learning from them, the typical error for {unusual[0]}")


def _described(column: Variable, count: int, track: Track, instant: int) -> str:
    owner = "" if track.id is None else f" in {quoted(track.id)}"
    name = f"the rise of {quoted(column.name)}" if column.cumulative else quoted(column.name)
    first = format_time(int(instant), track.grid.clock)
    return f"{name} is stuck, or far from all its earlier values, in {counted(count, 'row')} from {first}{owner}"


def _suspects(column: Variable, is_target: bool, values: Floats, when: Ints, is_new: Bools, splits: Ints) -> Bools:
    """All ids' values of one column, end to end. An input may rest for long, and may differ much between ids."""
    size, given = max(abs(column.lowest), abs(column.highest)), ~np.isnan(values)
    if np.abs(values[given]).max(initial=size) < size / FACTOR**2:  # the old rows have changed their unit too
        return is_new & given
    suspect = _far(values, column.lowest, column.highest)
    if is_target:
        own = zip(np.split(values, splits), np.split(is_new, splits), strict=True)
        suspect |= np.concatenate([_unlike_the_past(*pair) for pair in own])
        # A zero may be usual in each id, and still not in all at once.
        means, places = _means_by_time(values[given], when[given])
        newness = _means_by_time(is_new[given], when[given])[0]
        suspect[given] |= _unlike_the_past(means, newness > 0.5)[places]
    return suspect & is_new & given


def _means_by_time(values: Floats | Bools, when: Ints) -> tuple[Floats, Ints]:
    """Also the place of each value's time among them."""
    _, places, counts = np.unique(when, return_inverse=True, return_counts=True)
    return np.bincount(places, values) / counts, places


def _unlike_the_past(values: Floats, is_new: Bools) -> Bools:
    is_old = ~is_new & ~np.isnan(values)
    if is_old.sum() < FEWEST_VALUES:
        return np.zeros(len(values), bool)
    runs = np.cumsum(np.append(True, values[1:] != values[:-1]))
    longest = np.bincount(runs[is_old]).max()
    stuck = np.bincount(runs)[runs] > max(2 * longest, SHORTEST_STUCK)
    return np.asarray(stuck | _far(values, values[is_old].min(), values[is_old].max()))


def _far(values: Floats, lowest: float, highest: float) -> Bools:
    size = max(abs(lowest), abs(highest))
    if not size:
        return np.zeros(len(values), bool)
    far: Bools = np.abs(values) > FACTOR * size
    # A variable that has only come near zero, such as a temperature in autumn, may well reach it and go below.
    if lowest > highest / FACTOR**2:
        return far | (values < lowest / FACTOR)
    return far | (values < -size / 2) if lowest >= 0 else far


def _check_order(column: Variable, values: list[Floats], is_new: list[Bools], spec: Spec) -> None:
    """Shuffled rows no longer resemble their neighbours, or the rows a season before, as every earlier stretch did."""
    new, old = (int(np.median([side(rows) for rows in is_new])) for side in (np.sum, np.argmax))
    length = min(new, old // FEWEST_STRETCHES)
    if length < SHORTEST_ORDERED:
        return
    count = min(old // length, MOST_STRETCHES)
    # For each id, its last new stretch and then its last old ones.
    stretches = [
        np.append(own[rows][-length:], own[: rows.argmax()][-count * length :]).reshape(-1, length)
        for own, rows in zip(values, is_new, strict=True)
        if rows.sum() >= length and rows.argmax() >= count * length
    ]
    if not stretches:
        return
    ranks = pd.DataFrame(np.concatenate(stretches)).rank(axis=1).to_numpy().reshape(len(stretches), -1, length)
    ranks = np.nan_to_num(ranks - (np.isfinite(ranks).sum(2, keepdims=True) + 1) / 2)
    is_lost = False
    for lag in (1, *(season for season in whole_seasons(spec.clock, spec.spacing) if 2 * season <= length)):
        latest, *earlier = (ranks[..., lag:] * ranks[..., :-lag]).sum((0, 2)) / ((ranks**2).sum((0, 2)) + 1e-9)
        if latest >= np.mean(earlier) >= 0.25:
            return  # shuffling would have spoiled this lag too; promotions in every other week spoil only the week's
        is_lost |= latest < min(min(earlier) / 2, np.mean(earlier) - 4 * np.std(earlier), np.mean(earlier) - 0.25)
    if is_lost:
        raise broken(f"the new values of {quoted(column.name)} have lost the pattern of all the earlier ones")


def _check_events(unseen: Unseen, known: Ints, spec: Spec) -> None:
    """Counts in stretches as long as the test, back from each id's end, against those that the model has seen."""
    length = unseen.test_steps * spec.spacing.length
    logs = [unseen.tracks[index].events.between(NEVER, int(unseen.ends[index])) for index in known]
    owners = np.repeat(known, list(map(len, logs)))
    times, codes, sizes = (
        np.concatenate([getattr(log, name) for log in logs]) for name in ("times", "codes", "values")
    )
    is_new = times > unseen.seen[owners]

    repeats = (np.diff(np.column_stack([owners, times, codes]), axis=0, prepend=-1) == 0).all(1)
    repeats &= np.diff(np.nan_to_num(sizes), prepend=0) == 0
    if min(is_new.sum(), (~is_new).sum()) >= FEWEST_VALUES and repeats[is_new].mean() > repeats[~is_new].mean() + 0.3:
        raise broken(f"{repeats[is_new].sum():,} of the {is_new.sum():,} new events repeat the one before exactly")

    new = max(int(np.median(unseen.ends[known] - unseen.seen[known]) / length + 0.01), 1)
    whole = int(np.median([unseen.ends[index] - unseen.tracks[index].grid.anchor for index in known]) / length)
    if whole - new - 1 < FEWEST_STRETCHES:
        return
    stretch = ((unseen.ends[owners] - times) // length).astype(np.int64)
    kinds = {"events": np.ones(len(codes), bool)}
    kinds |= {f"{quoted(name)} events": codes == code for code, name in enumerate(spec.type_names)}
    for name, chosen in kinds.items():
        counts = np.bincount(stretch[chosen], minlength=whole)[:whole]
        least, most = counts[new + 1 :].min(), counts[new + 1 :].max()
        odd = counts[:new] > FACTOR * max(most, FEWEST_EVENTS)
        if least >= FEWEST_EVENTS:
            odd |= counts[:new] < least / FACTOR
        if odd[0] or odd.mean() > MOST_SUSPECT:
            found = f"{counts[odd.argmax()]:,} {name} in {counted(unseen.test_steps, 'step')}"
            raise broken(f"they have {found}, where the earlier rows have {least:,} to {most:,}")
