"""A bundle stored by any release opens in this one, and still answers as it did.

Never rewrite the bundles or the records of a released format version. tests/bundles/make.py adds those of a new one.
"""

import json
import math
from datetime import datetime
from functools import cache

import pytest
import safetensors.numpy

import eventcast
from eventcast.bundle.manifest import WEIGHTS
from eventcast.bundle.store import read_bundle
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


def differences(then, now, path=""):
    """Replies may gain fields and warnings, and a warning may be reworded."""
    if path.endswith("/warnings"):
        lost = {warning["code"] for warning in then} - {warning["code"] for warning in now}
        yield from (f"{path}: no {code}" for code in lost)
    elif isinstance(then, dict) and isinstance(now, dict) and then.keys() <= now.keys():
        for key in then:
            yield from differences(then[key], now[key], f"{path}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif then != now and not close(then, now):
        yield f"{path}: {then!r:.200} became {now!r:.200}"


def close(then, now):
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    try:
        then, now = datetime.fromisoformat(then), datetime.fromisoformat(now)
    except (TypeError, ValueError):
        return False
    return then.utcoffset() == now.utcoffset() and abs((then - now).total_seconds()) <= SECONDS


def changes_in(name):
    model = eventcast.load(FOLDERS[name], device="cpu")
    for title, case in cases_of(name).items():
        yield from differences(case["reply"], reply_to(model, case), title)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_stored_bundle_opens_whole_and_answers_as_it_did(name):
    bundle = read_bundle(FOLDERS[name])
    assert name.startswith(f"v{bundle.manifest.format_version}/{bundle.manifest.family}")
    assert safetensors.numpy.load(bundle.files[WEIGHTS])
    assert list(changes_in(name)) == []


def test_no_record_has_lost_its_bundle():
    assert set(BUNDLES.glob("cases-v*/*")) == set(map(recording_of, FOLDERS.values()))


def test_the_bundles_of_format_1_use_every_kind_of_input():
    manifests = [json.loads(path.read_text()) for path in BUNDLES.glob("v1/*/manifest.json")]
    specs = [manifest["spec"] for manifest in manifests]
    layouts = [manifest["fitted"]["layout"] for manifest in manifests if manifest["spec"]["variables"]]
    assert all(any(spec[kind] for spec in specs) for kind in ("covariates", "timezone", "jumps", "numbered"))
    assert {"15min", "1h", "1d", "1mo"} <= {spec["step"] for spec in specs}
    assert any(kind["planned"] for spec in specs for kind in spec["event_types"])
    assert any(len(manifest["trained_until"]) > 1 for manifest in manifests)
    assert all(any(layout[kind] for layout in layouts) for kind in ("valued_types", "grid_types"))
    assert any(support["whole"] for layout in layouts for support in layout["supports"])
