"""Comparing a stored bundle's replies with its record."""

import json
import math
from datetime import datetime
from functools import cache

from tests.bundles.cases import BUNDLES, recording_of, reply_to

FOLDERS = {f"{folder.parent.name}/{folder.name}": folder for folder in sorted(BUNDLES.glob("v*/*"))}
# Room for another processor's rounding. Some numbers are given to four digits only.
RELATIVE, ABSOLUTE = 2e-3, 2e-5
SECONDS = 2


@cache
def cases_of(name):
    folder = FOLDERS[name]
    cases = json.loads(recording_of(folder).read_text())
    # The first bundles also have a record of their example alone.
    if (first := BUNDLES / f"replies-{folder.parent.name}" / f"{folder.name}.json").exists():
        for route, reply in json.loads(first.read_text()).items():
            cases[f"{route} as first recorded"] = {"route": route, "changes": {}, "reply": reply}
    return cases


def differences(then, now, path="", exact=False):
    """Replies may gain fields and warnings, and a warning may be reworded."""
    if path.endswith("/warnings"):
        lost = {warning["code"] for warning in then} - {warning["code"] for warning in now}
        yield from (f"{path}: no {code}" for code in lost)
    elif isinstance(then, dict) and isinstance(now, dict) and then.keys() <= now.keys():
        for key in then:
            yield from differences(then[key], now[key], f"{path}/{key}", exact)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}/{index}", exact)
    elif then != now and (exact or not close(then, now)):
        yield f"{path}: {then!r:.200} became {now!r:.200}"


def close(then, now):
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    try:
        then, now = datetime.fromisoformat(then), datetime.fromisoformat(now)
    except (TypeError, ValueError):
        return False
    return then.utcoffset() == now.utcoffset() and abs((then - now).total_seconds()) <= SECONDS


def changes_in(name, model):
    for title, case in cases_of(name).items():
        if case["changes"].get("paths"):
            # Each id shows other paths of those drawn. The records have the first few, as shown with no id.
            case = case | {"changes": case["changes"] | {"id": None}, "reply": case["reply"] | {"id": None}}
        yield from differences(case["reply"], reply_to(model, case), title)
