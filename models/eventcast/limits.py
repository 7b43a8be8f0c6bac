"""The most that a request or a model may hold."""

from eventcast.errors import InputError

HISTORY_ROWS = 100_000
EVENTS = 100_000
LOCAL_EVENTS = 5_000_000  # of one id within a forecast's window, for a model in the caller's own process
BATCH = 256
QUANTILES = 99
SAMPLES = 10_000
PATHS = 1_000
RESOLUTION = 60
THRESHOLDS = 20
SPANS = 100  # before `every` cuts them
SCENARIOS = 20
LIKE_IDS = 32
GROUPINGS = 32  # of one call for totals
NAME_LENGTH = 1_000
NEXT_EVENT_TIMES = 1_000
SCORED_STEPS = 5_000  # of a series, by one /anomalies
WORK = 80_000_000  # see `work`
SERIES_WORK = 20_000_000  # the variables' part of it, which is all held at once
# Values beyond this overflow when they are squared.
MAGNITUDE = 1e100

# The service's own.
REPLY_NUMBERS = 2_000_000
TOTALS_IDS = 10_000  # of one /forecast/totals
BATCH_WORK = 200_000_000  # of one /forecast/batch
WORK_AT_ONCE = 5_000_000  # of requests that are computed together
CONTAINERS = 500_000  # lists and objects in a body
KEYS = 2_000  # in one object
HEADER_BYTES = 2**16
CACHED_REPLY_BYTES = 2**20

CONTEXT = 10_000
HORIZON = 1_000
VARIABLES = 256
EVENT_TYPES = 64


def work(samples: int, horizon: int, variables: int, event_types: int, resolution: int) -> int:
    """What a forecast's time and memory grow with."""
    return samples * horizon * (variables + event_types * resolution)


def check_work(samples: int, horizon: int, variables: int, event_types: int, resolution: int) -> None:
    """For a predictor, which gives the steps that it computes and counts only what it forecasts."""
    total = work(samples, horizon, variables, event_types, resolution)
    if total > WORK:
        formula = "samples x horizon x (variables + event types x resolution)"
        factors = f"{samples:,} x {horizon:,} x ({variables} + {event_types} x {resolution})"
        remedy = "ask for fewer samples or a lower resolution"
        raise InputError(f"{formula} is {factors} = {total:,}, over the limit of {WORK:,}; {remedy}", "/samples")
    of_series = work(samples, horizon, variables, 0, resolution)
    if of_series > SERIES_WORK:
        size = f"samples x horizon x variables is {samples:,} x {horizon:,} x {variables} = {of_series:,}"
        raise InputError(f"{size}, over the limit of {SERIES_WORK:,}; ask for fewer samples", "/samples")
