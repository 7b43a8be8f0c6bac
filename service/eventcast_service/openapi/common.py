"""What every reply shares, and the replies that are about the service itself."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Time = str | int | float
Probability = Annotated[float, Field(ge=0, le=1)]


class Shape(BaseModel):
    """A field's docstring is its description."""

    model_config = ConfigDict(use_attribute_docstrings=True, strict=True, allow_inf_nan=False)


class ModelName(Shape):
    name: str
    """The name of the bundle's folder, or `auto`."""
    version: str
    """A hash of the bundle's content."""
    family: str
    """The kind of model, such as `rnn-ode`."""


class Notice(Shape):
    code: str
    """A constant to act on, such as `short_history`."""
    message: str
    """The same for a person."""


class Answer(Shape):
    model: ModelName
    """Which model answered."""
    id: str | None
    """The request's `id`."""
    warnings: list[Notice]
    """What was ignored or looks wrong in the request."""


class FieldError(Shape):
    pointer: str
    """The JSON pointer of the field at fault. Empty for the body as a whole."""
    detail: str
    """What is wrong with it."""


class Problem(Shape):
    """An error, as in RFC 9457."""

    type: str
    """Always `about:blank`: the status tells the kind."""
    title: str
    """The name of the status."""
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong, and what to do."""
    errors: list[FieldError] = Field([])
    """The fields at fault, up to 20."""


class PretrainedModel(Shape):
    name: str
    """Its name on Hugging Face, or its folder."""
    revision: str | None
    """Its commit on Hugging Face. `null` for a folder."""
    device: Literal["cpu", "cuda"]
    """Where it runs."""


class ModelCard(ModelName):
    device: Literal["cpu", "cuda"]
    """Where it runs."""
    step: str | None
    """The time between two rows, such as `1h`. `null` for `auto`, which takes it from each request."""
    context: int
    """How much history it reads: steps, or events for a model that answers /next-event."""
    horizon: int | None
    """The most steps ahead that it forecasts. `null` for `auto`."""
    timezone: str | None
    """The zone of times that have no offset. `null` is a plain clock with no daylight saving."""
    numbered: bool
    """Whether its times are step numbers and not dates."""
    variables: list[str]
    """The columns that `series` must have."""
    covariates: list[str]
    """The columns that `covariates` must have."""
    event_types: list[str]
    """The event types that it knows."""
    planned_types: list[str]
    """The types that may be in `planned_events`."""
    routes: list[str]
    """The routes that it answers."""
    past_covariates: list[str]
    """Further columns of `series`: inputs that are not forecast."""
    static: list[str]
    """The attributes that `static` should have."""
    categories: dict[str, list[str]]
    """By text column, the categories that it tells apart. `(other)` stands for the rarest."""
    cumulative: list[str]
    """The variables that are meters. Requests and replies hold their readings."""
    lasting_types: list[str]
    """The event types whose `end` it uses."""
    holidays: str | None
    """The country or region whose holidays it knows."""
    reading: dict[str, Any] | None
    """What its training files were taken to mean, so that others are read alike. `null` for bundle format 1."""
    description: str | None
    """What the model is, if its trainer said."""
    units: dict[str, str]
    """By column, the unit, where its trainer gave one."""
    pretrained: PretrainedModel | None = None
    """The pretrained model that it forecasts with, if any."""


class Effect(Shape):
    type: str
    """The event type."""
    target: str
    """The variable or event type that it acts on."""
    kind: Literal["adds", "multiplies", "rate"]
    """Whether `values` are in the variable's units, factors, or extra events a step."""
    lags: list[float]
    """Steps since the event."""
    values: list[float]
    """At each lag, the effect of one event of the type's mean value."""
    duration: float | None
    """For a state, the steps of the one spell that is shown."""
    ended_by: str | None
    """The type that turns that state off, if any."""
    differs: bool
    """Whether it differs between ids, each of which is then given its own."""


class Component(Shape):
    series: dict[str, float]
    """By variable, its share of the forecast."""
    events: dict[str, float]
    """By event type, its share of the intensity."""


class ModelDetails(ModelCard):
    components: dict[str, Component]
    """What an `rnn-ode` or `vsmhn` model blends: `direct`, `per-series`, `generative` and `pretrained`."""
    validation: dict[str, Any]
    """Scores on the data held out in training. They differ by family."""
    effects: list[Effect]
    """What each event type was learned to do."""


class ModelList(Shape):
    models: list[ModelCard]
    """The loaded models."""
    default: str | None
    """The model that answers when a request names none and several could."""
    auto: bool
    """Whether `"model": "auto"`, which needs no training and is not in `models`, is offered."""
    failing: list[str]
    """Bundles on disk that cannot be loaded. One that is also in `models` is serving its previous version."""


class Health(Shape):
    status: Literal["ok"]
    """Always `ok`."""
