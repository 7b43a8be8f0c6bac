"""What a command says of its ids on standard error: which failed, and what their replies warn of."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from eventcast.errors import InputError, quoted

if TYPE_CHECKING:
    from eventcast.api.calls import Outcome
    from eventcast.arrays import Json
    from eventcast.data.dataset import History

_IDS_WARNED_OF = 20


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@dataclass
class Findings:
    """Of one part of the ids: all that a worker hands back beside the output."""

    ids: int
    failures: list[tuple[str | None, str]] = field(default_factory=list)
    warnings: "list[tuple[str | None, list[Json]]]" = field(default_factory=list)
    tallies: list[Any] = field(default_factory=list)
    first: "tuple[History, Json] | None" = None  # the first that has a reply

    @classmethod
    def of(
        cls,
        histories: "Sequence[History]",
        outcomes: "Sequence[Outcome]",
        tally: "Callable[[Json], Any] | None",
        with_first: bool,
    ) -> Self:
        found = cls(len(histories))
        for history, outcome in zip(histories, outcomes, strict=True):
            if not isinstance(outcome, dict):
                found.failures.append((history.id, str(outcome)))
                continue
            if outcome["warnings"]:
                found.warnings.append((history.id, outcome["warnings"]))
            if tally is not None:
                found.tallies.append(tally(outcome))
            if with_first and found.first is None:
                found.first = history, outcome
        return found


class Report:
    def __init__(self, raised: set[str]) -> None:
        """Reading has `raised` some codes already, and they are not said again."""
        self.failures: list[tuple[str | None, str]] = []
        self.tallies: list[Any] = []
        self.first: tuple[History, Json] | None = None
        self._raised = raised
        self._ids_by_code: Counter[str] = Counter()
        self._lines: list[str] = []

    def add(self, findings: Findings) -> None:
        self.failures += findings.failures
        self.tallies += findings.tallies
        self.first = self.first or findings.first
        for key, warnings in findings.warnings:
            new = [warning for warning in warnings if warning["code"] not in self._raised]
            self._ids_by_code.update({warning["code"] for warning in new})
            for warning in new:
                if self._ids_by_code[warning["code"]] <= _IDS_WARNED_OF:
                    self._lines.append(warning["message"] if key is None else f"{quoted(key)}: {warning['message']}")

    def print_failures(self, total: int) -> None:
        """Raises if no id was answered."""
        if len(self.failures) == total and len({reason for _, reason in self.failures}) == 1:
            raise InputError(self.failures[0][1])
        for key, reason in self.failures:
            warn(f"no answer for {quoted(key or '')}: {reason}")
        if len(self.failures) == total:
            raise InputError(f"none of the {total:,} ids could be answered")

    def print_warnings(self) -> None:
        """Of each kind, those of the first few ids."""
        for line in self._lines:
            warn(line)
        for code, ids in sorted(self._ids_by_code.items()):
            if ids > _IDS_WARNED_OF:
                warn(f"{ids - _IDS_WARNED_OF:,} more ids have a {code} warning; a .json output holds them all")
