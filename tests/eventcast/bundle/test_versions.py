import shutil

import pytest
from typer.testing import CliRunner

from eventcast import BundleError, InputError
from eventcast.bundle import versions
from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.bundle.store import read_bundle
from eventcast.bundle.versions import kept_folder, publish, roll_back, versions_of
from eventcast.data.spec import Spec
from eventcast_cli.main import app
from eventcast_training.lock import training_lock
from tests.support.disk import room_for
from tests.support.service import BUNDLES, in_thread


def bundle(content):
    return Bundle.of(Manifest(family="vsmhn", spec=Spec(step="1h", context=4, horizon=2)), {"a.onnx": content})


A, B, C, D = (bundle(letter) for letter in (b"a", b"b", b"c", b"d"))


@pytest.fixture
def folder(tmp_path):
    assert [publish(each, tmp_path / "model") for each in (A, B, C)] == [None, A, B]
    return tmp_path / "model"


def listed(folder):
    return [entry.version for entry in versions_of(folder)]


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output


def test_rollbacks_go_further_back_and_lose_nothing(folder):
    assert [roll_back(folder), roll_back(folder)] == [B, A]
    with pytest.raises(InputError, match="no version from before the present one"):
        roll_back(folder)
    assert roll_back(folder, C.version[:5]) == read_bundle(folder) == C
    assert listed(folder) == [A.version, B.version, C.version]


def test_a_rollback_passes_over_a_version_that_was_rolled_back(folder):
    roll_back(folder)
    publish(D, folder)
    assert roll_back(folder) == B


def test_publishing_the_present_version_again_adds_none(folder):
    assert publish(C, folder) is None
    assert roll_back(folder) == B


@pytest.mark.parametrize("wanted", ["", "zzz", "../model"])
def test_only_a_kept_version_can_be_named(folder, wanted):
    with pytest.raises(InputError, match="keeps no version"):
        roll_back(folder, wanted)


def test_the_oldest_are_deleted_but_not_the_users_files(folder, monkeypatch):
    monkeypatch.setattr(versions, "KEPT", 1)
    (kept_folder(folder, A.version) / "notes.txt").write_text("mine")
    publish(D, folder)
    assert listed(folder) == [C.version, D.version]
    assert [path.name for path in kept_folder(folder, A.version).iterdir()] == ["notes.txt"]
    assert not kept_folder(folder, B.version).exists()


@pytest.mark.parametrize("room", [0, 300, 2000])
def test_a_full_disk_changes_no_version(folder, room):
    with pytest.raises(BundleError, match="File too large"), room_for(room):
        publish(bundle(b"x" * 3000), folder)
    assert (read_bundle(folder), listed(folder)) == (C, [A.version, B.version, C.version])
    assert roll_back(folder) == B


def test_a_damaged_present_version_can_be_rolled_back_and_a_damaged_kept_one_is_refused(folder):
    for place in (folder, kept_folder(folder, A.version)):
        next(place.glob("a-*")).write_bytes(b"rot")
    assert "cannot be read" in run("versions", folder)
    assert roll_back(folder) == B
    with pytest.raises(BundleError, match="does not match its hash"):
        roll_back(folder)
    assert read_bundle(folder) == B


def test_versions_outlive_their_index(folder):
    (folder / "versions" / "index.json").write_text("[{")
    assert sorted(listed(folder)) == sorted(each.version for each in (A, B, C))
    assert roll_back(folder, A.version) == A


def test_the_commands_refuse_what_is_no_bundle_or_is_being_trained(folder, tmp_path):
    for command in ("versions", "rollback"):
        with pytest.raises(BundleError, match="not a bundle"):
            run(command, tmp_path / "absent" / "model")
    with training_lock(folder, pytest.fail), pytest.raises(BundleError, match="another training"):
        run("rollback", folder)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_running_service_follows_a_released_bundle_through_a_rollback(tmp_path):
    folder = shutil.copytree(BUNDLES / "vsmhn", tmp_path / "m")
    old, new = read_bundle(folder), read_bundle(BUNDLES / "rnn-ode")
    with in_thread(tmp_path) as api:

        def served():
            api.service.registry.refresh()
            assert len(api.get("/models").json()["models"]) == 1
            return api.forecast("m").json()["model"]["version"]

        publish(new, folder)
        assert served() == new.version
        assert old.version in run("rollback", folder)
        assert served() == old.version
    assert [line[:14] for line in run("versions", folder).splitlines()[1:]] == [f"  {new.version}", f"* {old.version}"]
