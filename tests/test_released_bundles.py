"""A bundle stored by any release opens in this one, and still answers as it did.

Never rewrite the bundles or the records of a released format version. tests/bundles/make.py adds those of a new one.
"""

import json

import pytest
import safetensors.numpy

import eventcast
from eventcast.bundle.manifest import FORMAT_VERSION, WEIGHTS
from eventcast.bundle.store import read_bundle
from eventcast.forecasters import FAMILIES
from tests.bundles.cases import AUTO_RECORD, BUNDLES, auto_replies, recording_of
from tests.bundles.replay import FOLDERS, changes_in, differences


@pytest.mark.parametrize("name", FOLDERS)
def test_a_stored_bundle_opens_whole_and_answers_as_it_did(name):
    bundle = read_bundle(FOLDERS[name])
    assert name.startswith(f"v{bundle.manifest.format_version}/{bundle.manifest.family}")
    assert safetensors.numpy.load(bundle.files[WEIGHTS])
    assert list(changes_in(name, eventcast.load(FOLDERS[name], device="cpu"))) == []


def test_auto_answers_as_recorded():
    """It stores nothing, so a release may improve it. Then delete its record and make it again."""
    assert list(differences(json.loads(AUTO_RECORD.read_text()), auto_replies())) == []


def test_each_family_has_a_bundle_of_each_format():
    manifests = [read_bundle(folder).manifest for folder in FOLDERS.values()]
    stored = {(manifest.format_version, manifest.family) for manifest in manifests}
    assert stored == {(version, family) for version in range(1, FORMAT_VERSION + 1) for family in FAMILIES}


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


def test_the_bundles_of_format_2_use_the_newer_kinds_too():
    specs = [read_bundle(folder).manifest.spec for folder in BUNDLES.glob("v2/*")]
    assert all(any(getattr(spec, kind) for spec in specs) for kind in ("past_covariates", "static", "holidays"))
    assert any(covariate.categories for spec in specs for covariate in spec.covariates)
    assert any(variable.cumulative for spec in specs for variable in spec.variables)
    assert {kind.planned for spec in specs for kind in spec.event_types if kind.lasts} == {True, False}
    assert any(spec.reading.get("absent") == "zero" for spec in specs)
