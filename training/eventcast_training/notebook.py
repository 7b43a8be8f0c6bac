"""What `eventcast.train` shows as it goes."""

import warnings

from eventcast.api.keywords import in_keywords
from eventcast.errors import Notice
from eventcast_training.pipeline import Observer
from eventcast_training.progress import TerminalObserver


class NotebookObserver(TerminalObserver):
    """Never entered as a context, so it prints plain lines and no spinner."""

    def noticed(self, notice: Notice) -> None:
        super().noticed(Notice(notice.code, in_keywords(notice.message)))


class QuietObserver(Observer):
    def noticed(self, notice: Notice) -> None:
        warnings.warn(in_keywords(notice.message), stacklevel=1)
