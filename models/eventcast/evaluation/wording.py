"""A summary in words and rows, for the terminal and for the report."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from eventcast.arrays import Json
from eventcast.errors import quoted
from eventcast.evaluation.scores.tally import score_and_variable, unscaled

COVERAGE_SLACK = 0.1
VAGUE = 0.2  # an interval wider than this share of the score could hide a difference that matters
MOST_NAMED = 6  # variables for one score, in good news; bad news names them all
MOST_PLAIN = 2  # variables that each get a sentence at the end of a training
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

    WORSE = "The model loses to {} on {}."
    BEHIND = "The model loses to {} on {}, though chance could explain it."
    BEHIND_VAGUELY = "The model trails {} on {}, but there is too little data to tell if that is chance."
    BETTER = "The model beats {} on {}."
    AHEAD_VAGUELY = "The model leads {} on {}, but there is too little data to tell if that is chance."
    LEVEL = "The model is not shown to beat {} on {}."
    BEHIND_ON_DETAIL = "By no more than chance could explain, the model trails {} on {}."


_BAD = (_Standing.WORSE, _Standing.BEHIND, _Standing.BEHIND_VAGUELY)


def coverage_of(summary: Json) -> str:
    """What was scored."""
    count = summary["windows"]
    horizon = summary["horizon"]
    if horizon is None:
        parts = [counted(count, "event")]
    else:
        parts = [f"{counted(count, 'forecast')} of {counted(horizon, 'step')}"]
        if count > 1 and summary["stride"]:
            parts.append(f"{counted(summary['stride'], 'step')} apart")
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


def against_table(summary: Json) -> list[Row]:
    return [_row(key, entry, "baseline") for key, entry in summary["against"]["scores"].items()]


def group_tables(summary: Json) -> dict[str, list[Row]]:
    """By title. Each group's deciding scores, against the rival if there is one; the model's worst come first."""
    side, other = ("against", summary["against"]["name"]) if "against" in summary else ("scores", "the baselines")
    tables = {}
    for by, groups in summary.get("by", {}).items():
        found = [
            (label, key, group[side][key])
            for label, group in groups.items()
            for key in deciding_keys({"scores": group[side]})
        ]
        if by != "step":
            found.sort(key=lambda item: _lead(*item[1:]))
        labelled = [(label, _row(key, entry, "baseline")) for label, key, entry in found]
        rows = [replace(row, score=f"{quoted(label, 40)[1:-1] or '(none)'}: {row.score}") for label, row in labelled]
        if rows:
            tables[f"by {plain_name(by)}, against {_printable(other)}"] = rows
    return tables


def _lead(key: str, entry: Json) -> float:
    ours, theirs = score_and_variable(key)[0].merit(np.array([entry["model"], entry["baseline"]["value"]]))
    return float(ours - theirs) / _size(entry, "baseline")


def _printable(text: str) -> str:
    return text if text.isprintable() else quoted(text)


def against_title(summary: Json) -> str:
    return f"against {_printable(summary['against']['name'])}"


def findings(summary: Json) -> list[Finding]:
    """What a reader should take away, bad news first."""
    deciding = deciding_keys(summary)
    found = _standings(summary, lambda name: f"the {name} baseline")
    found += _miscoverage(summary) + _contribution(summary)
    if any(key != unscaled(key) for key in deciding):
        found.append(Finding("Scaled scores compare the ids on their own scales, so that the largest do not decide."))
    found.sort(key=lambda finding: not finding.bad)
    if against := summary.get("against"):  # it is what was asked, so it comes first
        found = _standings(against, _printable) + found
        if against["rows"] < against["of"]:
            shared = f"{against['rows']:,} of the {against['of']:,} rows"
            found.append(Finding(f"{_printable(against['name'])} has {shared}, and both were scored on those alone."))
    return found


def _standings(summary: Json, called: Callable[[str], str]) -> list[Finding]:
    deciding = deciding_keys(summary)
    groups: dict[_Standing, dict[str, list[str]]] = {standing: {} for standing in _Standing}
    for key, entry in summary["scores"].items():
        if standing := _standing(key, entry, key in deciding):
            groups[standing].setdefault(entry["baseline"]["name"], []).append(key)
    found = []
    for standing, by_baseline in groups.items():
        bad = standing in _BAD
        in_full = bad or standing is _Standing.BEHIND_ON_DETAIL
        found += [
            Finding(standing.value.format(called(name), named_scores(keys, in_full)), bad)
            for name, keys in by_baseline.items()
        ]
    return found


def plain_findings(summary: Json) -> list[Finding]:
    """For a reader who knows no score: how large the errors are beside the baselines', and whether the bands hold."""
    scores = summary["scores"]
    series = {score_and_variable(key)[1]: scores[key] for key in deciding_keys(summary) if "crps/" in key}
    if len(series) <= MOST_PLAIN:
        found = [_plain_error(plain_name(name), entry, "a seasonal-naive forecast") for name, entry in series.items()]
    else:
        found = _plain_errors(series)
    if "count_crps" in scores:
        found.append(_plain_error("the number of events", scores["count_crps"], "their usual rate"))
    if entry := scores.get("accuracy"):
        text = f"It names the next event's type {entry['model']:.0%} of the time, against "
        text += f"{entry['baseline']['value']:.0%} for a guess from the last type{_doubt(entry)}."
        found.append(Finding(text, entry["baseline"]["difference"] < 0))
    lost = [key for key in deciding_keys(summary) if scores[key]["baseline"]["verdict"] == "worse"]
    if lost := [key for key in lost if "crps/" not in key and key != "accuracy"]:
        found.append(Finding(f"It loses to the baseline on {named_scores(lost)}.", bad=True))
    return found + _plain_bands(scores)


def _plain_error(what: str, entry: Json, baseline: str) -> Finding:
    ours, theirs = entry["model"], entry["baseline"]["value"]
    if abs(ours - theirs) <= 0.005 * theirs:
        return Finding(f"For {what}, it is as good as {baseline}.")
    if ours < theirs:
        return Finding(f"For {what}, it beats {baseline}: {1 - ours / theirs:.0%} less error{_doubt(entry)}.")
    excess = f"{ours / theirs - 1:.0%} more error" if theirs else "the baseline made no error"
    return Finding(f"For {what}, it loses to {baseline}: {excess}{_doubt(entry)}.", bad=True)


def _plain_errors(entries: dict[str, Json]) -> list[Finding]:
    """Of many variables."""
    lost = [plain_name(name) for name, entry in entries.items() if entry["baseline"]["difference"] > 0]
    gains = [1 - e["model"] / e["baseline"]["value"] for e in entries.values() if e["baseline"]["difference"] < 0]
    found = []
    if gains:
        text = f"For {len(gains)} of {len(entries)} columns, it beats a seasonal-naive forecast"
        found.append(Finding(f"{text}: typically {np.median(gains):.0%} less error."))
    if lost:
        found.append(Finding(f"For {joined(first_few(lost))}, it loses to a seasonal-naive forecast.", bad=True))
    return found


def _doubt(entry: Json) -> str:
    return ", which could be chance" if entry["baseline"]["verdict"] == "unclear" else ""


def _plain_bands(scores: Json) -> list[Finding]:
    covers = _covers(scores)
    found = []
    for fault, sign in (("narrow", -1), ("wide", 1)):
        if off := [f"{c:.0%} of {name}" for name, c in covers.items() if sign * (c - 0.8) > COVERAGE_SLACK]:
            found.append(Finding(f"The 80% bands are too {fault}: they held {joined(first_few(off))}.", bad=True))
    if held := [cover for cover in covers.values() if abs(cover - 0.8) <= COVERAGE_SLACK]:
        shares = " to ".join(dict.fromkeys(f"{cover:.0%}" for cover in (min(held), max(held))))
        found.append(Finding(f"The {'other ' if found else ''}80% bands hold: {shares} of outcomes fell inside."))
    return found


def _covers(scores: Json) -> dict[str, float]:
    """The share of truths within the 80% bands, by what the bands are of."""
    named = [(*score_and_variable(key), entry["model"]) for key, entry in scores.items()]
    return {plain_name(name) if name else "the counts": cover for score, name, cover in named if score.best == 0.8}


def first_few(names: list[str]) -> list[str]:
    if len(names) <= MOST_NAMED:
        return names
    return [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]


def deciding_keys(summary: Json) -> list[str]:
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
    covers = _covers(summary["scores"])
    off = [f"{cover:.0%} of {name}" for name, cover in covers.items() if abs(cover - 0.8) > COVERAGE_SLACK]
    return [Finding(f"The 80% bands hold {joined(off)}.", bad=True)] if off else []


def _contribution(summary: Json) -> list[Finding]:
    entries = {
        key: summary["scores"][key] for key in deciding_keys(summary) if summary["scores"][key]["without_events"]
    }
    found = []
    for verdict, verb in (("better", "worsens"), ("worse", "improves")):
        if keys := [key for key, entry in entries.items() if entry["without_events"]["verdict"] == verdict]:
            found.append(Finding(f"Withholding the events {verb} {named_scores(keys, in_full=verdict == 'worse')}."))
    if found or not entries:
        return found
    if any(_is_vague(entry, "without_events") for entry in entries.values()):
        return [Finding("There is too little data to tell what the events contribute.")]
    return [Finding("Withholding the events makes no clear difference.")]


def named_scores(keys: Sequence[str], in_full: bool = True) -> str:
    """Each score once, with its variables."""
    variables: dict[str, list[str]] = {}
    for key in keys:
        score, variable = score_and_variable(key)
        names = variables.setdefault(score.title, [])
        if variable:
            names.append(plain_name(variable))
    titles = []
    for title, names in variables.items():
        titles.append(f"{title} of {joined(names if in_full else first_few(names))}" if names else title)
    if any("," in title or " and " in title for title in titles):
        return "; ".join(titles)
    return joined(titles)


def plain_name(variable: str) -> str:
    return variable if variable.isidentifier() and len(variable) <= 40 else quoted(variable, 40)


def _row(key: str, entry: Json, side: str) -> Row:
    other = entry[side]
    form = _number_format(_size(entry, side))
    interval = "too little data"
    if other["interval"]:
        interval = " to ".join(format(end, "+" + form) for end in other["interval"])
    return Row(
        score=named_scores([key]),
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


def joined(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
