"""A summary in words and rows, for the terminal and for the report."""

import math
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Json
from eventcast.backtest.scores.tally import score_and_variable
from eventcast.errors import quoted

COVERAGE_SLACK = 0.1
MOST_NAMED = 6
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


def coverage_of(summary: Json) -> str:
    """What was scored."""
    count, horizon = summary["windows"], summary["horizon"]
    what = (
        _counted(count, "event") if horizon is None else f"{_counted(count, 'forecast')} of {_counted(horizon, 'step')}"
    )
    apart = f", {_counted(summary['stride'], 'step')} apart" if horizon and count > 1 else ""
    ids = f", in {summary['ids']:,} ids" if summary["ids"] > 1 else ""
    return f"{what}{apart}{ids}, from {summary['from']} to {summary['until']}"


def baseline_tables(summary: Json) -> dict[str, list[Row]]:
    """By the baseline's name."""
    tables: dict[str, list[Row]] = {}
    for key, entry in summary["scores"].items():
        tables.setdefault(entry["baseline"]["name"], []).append(_row(key, entry, "baseline"))
    return tables


def withheld_table(summary: Json) -> list[Row]:
    return [_row(key, entry, "without_events") for key, entry in _headlines(summary) if entry["without_events"]]


def findings(summary: Json) -> list[Finding]:
    """What a reader should take away, bad news first."""
    groups: dict[tuple[str, str], list[str]] = {}
    for key, entry in _headlines(summary):
        other = entry["baseline"]
        ours, theirs = score_and_variable(key)[0].merit(np.array([entry["model"], other["value"]]))
        standing = "behind" if other["verdict"] == "unclear" and ours < theirs else other["verdict"]
        groups.setdefault((standing, other["name"]), []).append(_title(key))
    sentences = {
        "worse": "The model loses to the {} baseline on {}.",
        "behind": "The model loses to the {} baseline on {}, though chance could explain it.",
        "better": "The model beats the {} baseline on {}.",
        "unclear": "The model is not shown to beat the {} baseline on {}.",
    }
    found = [
        Finding(sentence.format(name, _joined(titles)), standing in ("worse", "behind"))
        for standing, sentence in sentences.items()
        for (group, name), titles in groups.items()
        if group == standing
    ]
    return sorted(found + _miscoverage(summary) + _contribution(summary), key=lambda finding: not finding.bad)


def _miscoverage(summary: Json) -> list[Finding]:
    off = [
        f"{entry['model']:.0%} of {_name(score_and_variable(key)[1])}"
        for key, entry in summary["scores"].items()
        if key.startswith("cover80/") and abs(entry["model"] - 0.8) > COVERAGE_SLACK
    ]
    return [Finding(f"The 80% bands hold {_joined(off)}.", bad=True)] if off else []


def _contribution(summary: Json) -> list[Finding]:
    verdicts = {key: e["without_events"]["verdict"] for key, e in _headlines(summary) if e["without_events"]}
    found = [
        Finding(f"Withholding the events {verb} {_joined(titles)}.")
        for verdict, verb in (("better", "worsens"), ("worse", "improves"))
        if (titles := [_title(key) for key in verdicts if verdicts[key] == verdict])
    ]
    return found or ([Finding("Withholding the events makes no clear difference.")] if verdicts else [])


def _headlines(summary: Json) -> list[tuple[str, Json]]:
    return [(key, entry) for key, entry in summary["scores"].items() if score_and_variable(key)[0].headline]


def _title(key: str) -> str:
    score, variable = score_and_variable(key)
    return f"{score.title} of {_name(variable)}" if variable else score.title


def _name(variable: str) -> str:
    return variable if variable.isidentifier() and len(variable) <= 40 else quoted(variable, 40)


def _row(key: str, entry: Json, side: str) -> Row:
    other = entry[side]
    size = max(abs(entry["model"]), abs(other["value"])) or 1.0
    form = f".{min(max(3 - math.floor(math.log10(size)), 0), 3 if size >= 0.1 else 6)}f" if 1e-4 < size < 1e7 else ".2e"
    interval = (
        " to ".join(format(end, "+" + form) for end in other["interval"]) if other["interval"] else "too little data"
    )
    numbers = format(entry["model"], form), format(other["value"], form), format(other["difference"], "+" + form)
    return Row(_title(key), *numbers, interval, "" if other["verdict"] == "unclear" else other["verdict"])


def _joined(items: list[str]) -> str:
    if len(items) > MOST_NAMED:
        items = [*items[: MOST_NAMED - 1], f"{len(items) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
