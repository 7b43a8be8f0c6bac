import hashlib
import json
from pathlib import Path

import pytest

from eventcast import BundleError
from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.bundle.store import MANIFEST, read_bundle, write_bundle
from eventcast.data.spec import Spec
from eventcast.disk import Ledger
from tests.support.disk import room_for


def bundle(content=b"old"):
    manifest = Manifest(family="vsmhn", spec=Spec(step="1h", context=4, horizon=2))
    return Bundle.of(manifest, {"a.onnx": content, "b.onnx": content * 2})


@pytest.fixture
def folder(tmp_path):
    write_bundle(bundle(), tmp_path / "model")
    return tmp_path / "model"


def test_a_bundle_comes_back_whole_and_its_version_follows_its_content(folder):
    assert read_bundle(folder) == bundle()
    assert read_bundle(folder).version == bundle().version != bundle(b"new").version


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_replacing_leaves_only_the_new_files_and_those_of_the_user(folder, tmp_path):
    mine = {"notes.txt", "readings-20240409.json", "a-0123abcd.onnx", f".{'0' * 32}.partial"}
    mine.add(next(folder.glob("b-*")).name)  # one of the old bundle's, edited
    for name in mine:
        (folder / name).write_text("mine")
    write_bundle(bundle(b"new"), folder)
    write_bundle(bundle(b"new"), tmp_path / "fresh")
    assert read_bundle(folder) == bundle(b"new")
    assert names(folder) == mine | names(tmp_path / "fresh")
    assert {(folder / name).read_text() for name in mine} == {"mine"}


def test_a_manifest_cannot_have_a_file_outside_its_folder_deleted(folder, tmp_path):
    digest = hashlib.sha256(b"mine").hexdigest()
    (tmp_path / f"a-{digest[:8]}.onnx").write_text("mine")
    edit_manifest(files={"../a.onnx": digest})(folder)
    write_bundle(bundle(b"new"), folder)
    assert (tmp_path / f"a-{digest[:8]}.onnx").exists()


@pytest.mark.parametrize("room", [0, 100, 1500, 2500])
def test_a_full_disk_leaves_the_old_bundle_and_nothing_of_the_new(folder, tmp_path, room):
    before, new = names(folder), bundle(b"x" * 1000)
    new = Bundle.of(new.manifest.model_copy(update={"fitted": {"long": "x" * 3000}}), new.files)
    for place in (folder, tmp_path / "fresh"):
        with pytest.raises(BundleError, match=r"cannot write the bundle .*: File too large"), room_for(room):
            write_bundle(new, place)
    assert read_bundle(folder) == bundle()
    assert (names(folder), names(tmp_path)) == (before, {"model"})


def test_what_a_killed_write_left_is_cleared_by_the_next(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(Ledger, "clear", lambda *_, **__: None)
        with pytest.raises(BundleError), room_for(1500):
            write_bundle(bundle(b"x" * 1000), tmp_path / "fresh")
    assert len(names(tmp_path / "fresh")) == 2
    write_bundle(bundle(), tmp_path / "fresh")
    assert names(tmp_path / "fresh") == names(folder)


@pytest.mark.parametrize("name", ["thesis.docx", "readings-20240409.json", MANIFEST])
def test_a_folder_of_other_files_is_not_written_into(tmp_path, name):
    (tmp_path / name).write_text('{"format_version": 2}')
    with pytest.raises(BundleError, match="holds other files"):
        write_bundle(bundle(), tmp_path)
    assert names(tmp_path) == {name}


def edit_manifest(**changes):
    return lambda folder: (folder / MANIFEST).write_text(
        json.dumps(json.loads((folder / MANIFEST).read_text()) | changes)
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: next(folder.glob("a-*")).write_bytes(b"olD"), r"a\.onnx does not match its hash"),
        (lambda folder: next(folder.glob("a-*")).unlink(), "No such file"),
        (lambda folder: (folder / MANIFEST).write_text("[1"), "not a valid manifest"),
        (lambda folder: (folder / MANIFEST).unlink(), "not a bundle"),
        (edit_manifest(format_version=99), "has format 99"),
        (edit_manifest(files={"../secret.onnx": "0" * 64}), "names a file that a bundle cannot hold"),
    ],
)
def test_damage_is_named(folder: Path, damage, message):
    damage(folder)
    with pytest.raises(BundleError, match=message):
        read_bundle(folder)
