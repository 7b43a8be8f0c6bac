"""A bundle stored by any release opens in this one, and still answers as it did.

Never rewrite the bundles or the replies of a released format version. To record those of a new one:
python -m tests.test_released_bundles
"""

import json
from pathlib import Path

import pytest
import safetensors.numpy

from eventcast.bundle.manifest import FORMAT_VERSION, WEIGHTS
from eventcast.bundle.store import read_bundle
from eventcast.engine import Engine
from eventcast.families import FAMILIES

BUNDLES = Path(__file__).parent / "bundles"


def replies_of(folder):
    engine = Engine.open(folder)
    return {route: engine.ask(route, engine.example) for route in engine.routes}


def recorded(version, family):
    return BUNDLES / f"replies-v{version}" / f"{family}.json"


def leaves(value, path=""):
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        return {name: leaf for key, entry in entries for name, leaf in leaves(entry, f"{path}/{key}").items()}
    return {path: value}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_bundle_opens_whole_and_answers_as_it_did(version, family):
    folder = BUNDLES / f"v{version}" / family
    bundle = read_bundle(folder)
    assert (bundle.manifest.format_version, bundle.manifest.family) == (version, family)
    assert safetensors.numpy.load(bundle.files[WEIGHTS])
    then, now = leaves(json.loads(recorded(version, family).read_text())), leaves(replies_of(folder))
    # Replies may gain fields. Another processor's rounding may move a predicted time by a second.
    kept = [path for path in then if not path.endswith(("/time", "/earliest", "/latest")) and "/next_time/" not in path]
    assert then.keys() <= now.keys()
    for path in kept:
        assert now[path] == (pytest.approx(then[path], 2e-3, 2e-3) if isinstance(then[path], float) else then[path]), (
            path
        )


if __name__ == "__main__":
    for name in FAMILIES:
        recorded(FORMAT_VERSION, name).parent.mkdir(exist_ok=True)
        replies = replies_of(BUNDLES / f"v{FORMAT_VERSION}" / name)
        recorded(FORMAT_VERSION, name).write_text(json.dumps(replies, separators=(",", ":")) + "\n")
