"""What can go wrong, and what is merely worth saying."""

from collections.abc import Sequence
from dataclasses import dataclass


class EventcastError(Exception):
    """A failure with a message meant for the user."""


class InputError(EventcastError, ValueError):
    """A file, option or request that cannot be used. `pointer` is the JSON pointer of the field at fault."""

    def __init__(self, message: str, pointer: str | None = None) -> None:
        super().__init__(message)
        self.pointer = pointer


class BundleError(EventcastError):
    """A bundle that is missing, damaged, too new, or cannot be written."""


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is a constant in the source, so it is safe as a metric label."""

    code: str
    message: str


def quoted(text: str, longest: int = 60) -> str:
    """Users' text for a message: shortened, with control characters escaped."""
    return repr(text if len(text) <= longest else f"{text[: longest - longest // 3]}...{text[-(longest // 3) :]}")


def listed(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    # Long names that differ only in their middles would all look alike.
    shown = names[:most]
    longest = next((size for size in (60, 200) if len({quoted(name, size) for name in shown}) == len(set(shown))), 1000)
    return ", ".join(quoted(name, longest) for name in shown) + more if names else "none"


def pointer_to(*path: str | int) -> str:
    """RFC 6901."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


class ServiceError(EventcastError):
    """The service gave no answer. `status` and `request_id` are None if it could not be reached."""

    status: int | None = None
    request_id: str | None = None


class RefusedError(ServiceError, InputError):
    """The request is at fault. It is the InputError that a local model would raise."""


class AuthenticationError(ServiceError):
    """The API key is missing or wrong."""


class UnavailableError(ServiceError):
    """The service was unreachable, too slow or too busy at every try. The same call may work later."""
