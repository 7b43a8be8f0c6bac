"""One time, typed by the user."""

from eventcast.history.clock import Clock
from eventcast.history.times import parse_times


def read_time(text: str, clock: Clock, flag: str, day_first: bool | None = None) -> int:
    """The instant that `text` means on `clock`. `flag` names the option in errors."""
    time = float(text) if text.replace(".", "", 1).isdigit() else text
    return int(parse_times([time], clock.numbered, flag).on(clock)[0])
