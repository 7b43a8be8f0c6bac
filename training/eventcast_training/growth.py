"""A model's spec, with what is new in the data: ids, event types, categories and values."""

import numpy as np

from eventcast import limits
from eventcast.data.dataset import Dataset, EventLog
from eventcast.data.spec import EventType, Spec, Variable
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.forecasters import family_named
from eventcast_training.columns import CATEGORIES, named_column, with_statistics
from eventcast_training.inference import event_type, with_phases, with_tried

FEWEST_EVENTS = 3  # of a new type. One that is a slip of the keyboard should not make the networks begin again


def grown_spec(family: str, spec: Spec, dataset: Dataset, planned: tuple[str, ...]) -> Spec:
    """The scaling stays, since the stored weights expect it. What is taken in is added to the data's notices."""
    named = {
        role: tuple(_with_categories(column, dataset) for column in getattr(spec, role))
        for role in ("variables", "covariates", "past_covariates", "static")
    }
    grown = spec.changed(event_types=_with_types(family, spec, dataset, planned), ids=len(dataset.histories), **named)
    measured = with_statistics(grown, dataset)
    grown = grown.changed(event_types=measured.event_types)  # with today's opening hours
    grown = with_phases(family, with_tried(grown, dataset), dataset)
    return grown.changed(**{role: tuple(map(_widened, old, getattr(measured, role))) for role, old in named.items()})


def has_new_inputs(old: Spec, new: Spec) -> bool:
    """Whether a graph that was exported for one cannot serve the other."""
    shapes = [
        ([(kind.name, kind.ignored) for kind in spec.event_types], [column.categories for column in spec.inputs])
        for spec in (old, new)
    ]
    return shapes[0] != shapes[1]


def _widened(old: Variable, new: Variable) -> Variable:
    lowest, highest = min(old.lowest, new.lowest), max(old.highest, new.highest)
    return old.changed(lowest=lowest, highest=highest, wild=new.wild, unobserved=new.unobserved)


def _with_categories(column: Variable, dataset: Dataset) -> Variable:
    if not column.categories:
        return column
    found = named_column(Dataset(dataset.clock, dataset.step, dataset.histories), column.name)
    new = tuple(text for text in (*found.categories, *found.pooled) if text not in column.category_codes)
    if new and column.pooled:
        return column.changed(pooled=(*column.pooled, *new))
    if new := new[: CATEGORIES - len(column.categories)]:
        dataset.notices.append(Notice("new_categories", f"{quoted(column.name)} has the new categories {listed(new)}"))
    return column.changed(categories=(*column.categories, *new))


def _with_types(family: str, spec: Spec, dataset: Dataset, planned: tuple[str, ...]) -> tuple[EventType, ...]:
    if forecast := [name for name in planned if name in spec.type_codes and name not in spec.planned_types]:
        raise InputError(f"--planned names {listed(forecast)}, which the model knows as unplanned; train it again")
    has_series = family_named(family).series != "unused"
    if planned and not has_series:
        raise InputError(f"{family} learns from a log alone; --planned needs rnn-ode or vsmhn")
    log = EventLog.joined([history.events for history in dataset.histories])
    counts = dict(zip(log.names, np.bincount(log.codes, minlength=len(log.names)).tolist(), strict=True))
    unknown = sorted((name for name in counts if name not in spec.type_codes), key=lambda name: -counts[name])
    new = [name for name in unknown if counts[name] >= FEWEST_EVENTS][: limits.EVENT_TYPES - len(spec.event_types)]
    if waiting := [name for name in unknown if name not in new]:
        message = f"the new event types {listed(waiting)} are left out: each needs {FEWEST_EVENTS} events to learn from"
        dataset.notices.append(Notice("types_waiting", f"{message}, and a model keeps {limits.EVENT_TYPES} types"))
    if not new:
        return spec.event_types
    advice = "; --planned names those that are known in advance" if has_series and set(new) - set(planned) else ""
    dataset.notices.append(Notice("new_types", f"learning the new event types {listed(new)}{advice}"))
    added = [event_type(log, name, name in planned, has_series) for name in sorted(new)]
    # The sort is stable, so the types that are forecast keep their places.
    return tuple(sorted((*spec.event_types, *added), key=lambda kind: kind.planned))
