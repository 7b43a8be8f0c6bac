"""One line a record on standard error: JSON, or text on a terminal. Fields go in `extra={"fields": {...}}`."""

import json
import logging
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

from eventcast.arrays import Json
from eventcast_service.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "message": record.getMessage(), "pid": record.process}
        return json.dumps(head | _fields(record))


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = (f"{name}={value}" for name, value in _fields(record).items())
        line = " ".join([self.formatTime(record, "%X"), record.levelname.lower(), record.getMessage(), *fields])
        return line if line.isprintable() else repr(line)[1:-1]


def configure_logs(settings: Settings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if as_text else JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("eventcast", "eventcast_service"):
        logging.getLogger(package).setLevel(settings.log_level.upper())


def _fields(record: logging.LogRecord) -> Json:
    fields: Json = dict(getattr(record, "fields", ()))
    if (identifier := request_id.get()) is not None:
        fields["request_id"] = identifier
    if record.exc_info and (error := record.exc_info[1]):
        # Not the exception's message, which may quote a request.
        frames = traceback.extract_tb(error.__traceback__)
        fields["error"] = type(error).__name__
        fields["stack"] = [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames]
    return fields
