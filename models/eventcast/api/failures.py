"""How a call to a service can fail."""

from eventcast.errors import EventcastError, InputError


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
