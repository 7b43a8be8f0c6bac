"""Places in long work where whoever runs it may stop it, or let other work go first. By default nobody does."""

from collections.abc import Callable
from contextvars import ContextVar

on_checkpoint: ContextVar[Callable[[bool], None]] = ContextVar("on_checkpoint", default=lambda _: None)


def checkpoint(holds_little: bool = False) -> None:
    """Raises if the work is no longer wanted. Where it `holds_little` memory, other work may be run from here."""
    on_checkpoint.get()(holds_little)
