"""The most that a request or a model may hold."""

HISTORY_ROWS = 100_000
EVENTS = 100_000
BATCH = 256
QUANTILES = 99
SAMPLES = 10_000
PATHS = 1_000
RESOLUTION = 60
THRESHOLDS = 20
NAME_LENGTH = 1_000
NEXT_EVENT_TIMES = 1_000
# Draws times steps times (variables + event types x resolution): what a forecast's time and memory grow with.
WORK = 20_000_000
# Values beyond this overflow when they are squared.
MAGNITUDE = 1e100

# The service's own.
REPLY_NUMBERS = 2_000_000
BATCH_WORK = 10 * WORK  # of one /forecast/batch
WORK_AT_ONCE = WORK // 4  # of requests that are computed together
CONTAINERS = 500_000  # lists and objects in a body
KEYS = 2_000  # in one object
HEADER_BYTES = 2**16
CACHED_REPLY_BYTES = 2**20

CONTEXT = 10_000
HORIZON = 1_000
VARIABLES = 256
EVENT_TYPES = 64
