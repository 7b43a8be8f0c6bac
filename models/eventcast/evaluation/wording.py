"""A summary in words and rows, for the terminal and for the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from eventcast.arrays import Json
from eventcast.errors import quoted
from eventcast.evaluation.scores.tally import score_and_variable, unscaled

COVERAGE_SLACK = 0.1
VAGUE = 0.2  # an interval wider than this share of the score could hide a difference that matters
MOST_NAMED = 6  # variables for one score, in good news; bad news names them all
WITHHELD_MEANING = (
    "The same model and windows with an empty log, which reads as a quiet time. This shows how much the model relies "
    "on events, not how one trained without them would do. Events that a jump rule derives from the series stay."
)


@dataclass(frozen=True)
class Row:
    score: str
    model: str
    other: str
    difference: str
    interval: str
    verdict: str


@dataclass(frozen=True)
class Finding:
    text: str
    bad: bool = False


class _Standing(Enum):
    """How the model did on a score, in the order of telling. Each sentence takes a baseline and some scores."""

    WORSE = "The model loses to the {} baseline on {}."
    BEHIND = "The model loses to the {} baseline on {}, though chance could explain it."
    BEHIND_VAGUELY = "The model trails the {} baseline on {}, but there is too little data to tell if that is chance."
    BETTER = "The model beats the {} baseline on {}."
    AHEAD_VAGUELY = "The model leads the {} baseline on {}, but there is too little data to tell if that is chance."
    LEVEL = "The model is not shown to beat the {} baseline on {}."
    BEHIND_ON_DETAIL = "By no more than chance could explain, the model trails the {} baseline on {}."


_BAD = (_Standing.WORSE, _Standing.BEHIND, _Standing.BEHIND_VAGUELY)


def coverage_of(summary: Json) -> str:
    """What was scored."""
    count = summary["windows"]
    horizon = summary["horizon"]
    if horizon is None:
        parts = [_counted(count, "event")]
    else:
        parts = [f"{_counted(count, 'forecast')} of {_counted(horizon, 'step')}"]
        if count > 1 and summary["stride"]:
            parts.append(f"{_counted(summary['stride'], 'step')} apart")
    if summary["ids"] > 1:
        parts.append(f"in {summary['ids']:,} ids")
    return ", ".join([*parts, f"from {summary['from']} to {summary['until']}"])


def baseline_tables(summary: Json) -> dict[str, list[Row]]:
    """By the baseline's name."""
    tables: dict[str, list[Row]] = {}
    for key, entry in summary["scores"].items():
        tables.setdefault(entry["baseline"]["name"], []).append(_row(key, entry, "baseline"))
    return tables


def withheld_table(summary: Json) -> list[Row]:
    entries = summary["scores"].items()
    headlines = {key: entry for key, entry in entries if score_and_variable(key)[0].headline}
    return [_row(key, entry, "without_events") for key, entry in headlines.items() if entry["without_events"]]


def findings(summary: Json) -> list[Finding]:
    """What a reader should take away, bad news first."""
    deciding = _deciding(summary)
    groups: dict[_Standing, dict[str, list[str]]] = {standing: {} for standing in _Standing}
    for key, entry in summary["scores"].items():
        if standing := _standing(key, entry, key in deciding):
            groups[standing].setdefault(entry["baseline"]["name"], []).append(key)
    found = []
    for standing, by_baseline in groups.items():
        bad = standing in _BAD
        in_full = bad or standing is _Standing.BEHIND_ON_DETAIL
        found += [
            Finding(standing.value.format(name, _named(keys, in_full)), bad) for name, keys in by_baseline.items()
        ]
    found += _miscoverage(summary) + _contribution(summary)
    if any(key != unscaled(key) for key in deciding):
        found.append(Finding("Scaled scores compare the ids on their own scales, so that the largest do not decide."))
    return sorted(found, key=lambda finding: not finding.bad)


def _deciding(summary: Json) -> list[str]:
    """The keys of the headline scores. Where a score is also given on each id's own scale, that form decides."""
    keys = summary["scores"]
    superseded = {unscaled(key) for key in keys if key != unscaled(key)}
    return [key for key in keys if score_and_variable(key)[0].headline and key not in superseded]


def _standing(key: str, entry: Json, deciding: bool) -> _Standing | None:
    """None for good news about a score that does not decide."""
    other = entry["baseline"]
    if other["verdict"] == "worse":
        return _Standing.WORSE
    score, _ = score_and_variable(key)
    ours, theirs = score.merit(np.array([entry["model"], other["value"]]))
    if not deciding:
        return _Standing.BEHIND_ON_DETAIL if ours < theirs else None
    if other["verdict"] == "better":
        return _Standing.BETTER
    vague = _is_vague(entry, "baseline")
    if ours < theirs:
        return _Standing.BEHIND_VAGUELY if vague else _Standing.BEHIND
    return _Standing.AHEAD_VAGUELY if vague and ours > theirs else _Standing.LEVEL


def _is_vague(entry: Json, side: str) -> bool:
    if entry[side]["interval"] is None:
        return True
    low, high = entry[side]["interval"]
    return bool(high - low > VAGUE * _size(entry, side))


def _miscoverage(summary: Json) -> list[Finding]:
    off = []
    for key, entry in summary["scores"].items():
        score, variable = score_and_variable(key)
        if score.best == 0.8 and abs(entry["model"] - 0.8) > COVERAGE_SLACK:
            off.append(f"{entry['model']:.0%} of {_name(variable) if variable else 'the counts'}")
    return [Finding(f"The 80% bands hold {_joined(off)}.", bad=True)] if off else []


def _contribution(summary: Json) -> list[Finding]:
    entries = {key: summary["scores"][key] for key in _deciding(summary) if summary["scores"][key]["without_events"]}
    found = []
    for verdict, verb in (("better", "worsens"), ("worse", "improves")):
        if keys := [key for key, entry in entries.items() if entry["without_events"]["verdict"] == verdict]:
            found.append(Finding(f"Withholding the events {verb} {_named(keys, in_full=verdict == 'worse')}."))
    if found or not entries:
        return found
    if any(_is_vague(entry, "without_events") for entry in entries.values()):
        return [Finding("There is too little data to tell what the events contribute.")]
    return [Finding("Withholding the events makes no clear difference.")]


def _named(keys: Sequence[str], in_full: bool = True) -> str:
    """Each score once, with its variables."""
    variables: dict[str, list[str]] = {}
    for key in keys:
        score, variable = score_and_variable(key)
        names = variables.setdefault(score.title, [])
        if variable:
            names.append(_name(variable))
    titles = []
    for title, names in variables.items():
        if len(names) > MOST_NAMED and not in_full:
            names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
        titles.append(f"{title} of {_joined(names)}" if names else title)
    if any("," in title or " and " in title for title in titles):
        return "; ".join(titles)
    return _joined(titles)


def _name(variable: str) -> str:
    return variable if variable.isidentifier() and len(variable) <= 40 else quoted(variable, 40)


def _row(key: str, entry: Json, side: str) -> Row:
    other = entry[side]
    form = _number_format(_size(entry, side))
    interval = "too little data"
    if other["interval"]:
        interval = " to ".join(format(end, "+" + form) for end in other["interval"])
    return Row(
        score=_named([key]),
        model=format(entry["model"], form),
        other=format(other["value"], form),
        difference=format(other["difference"], "+" + form),
        interval=interval,
        verdict="" if other["verdict"] == "unclear" else other["verdict"],
    )


def _size(entry: Json, side: str) -> float:
    return float(max(abs(entry["model"]), abs(entry[side]["value"]))) or 1.0


def _number_format(size: float) -> str:
    """About four significant digits, with one number of decimals for a whole row."""
    if not 1e-4 < size < 1e7:
        return ".2e"
    most_decimals = 3 if size >= 0.1 else 6
    return f".{min(max(3 - math.floor(math.log10(size)), 0), most_decimals)}f"


def _joined(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
