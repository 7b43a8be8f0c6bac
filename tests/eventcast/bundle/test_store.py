import json
from pathlib import Path

import pytest

from eventcast import BundleError
from eventcast.bundle import store
from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.bundle.store import MANIFEST, read_bundle, write_bundle
from eventcast.history.spec import Spec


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


def test_replacing_leaves_only_the_new_files_and_those_of_the_user(folder):
    (folder / "notes.txt").write_text("mine")
    write_bundle(bundle(b"new"), folder)
    assert read_bundle(folder) == bundle(b"new")
    assert len(list(folder.iterdir())) == 4
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("writes_before_failure", [0, 1, 2])
def test_a_write_that_fails_at_any_point_leaves_the_old_bundle(folder, monkeypatch, writes_before_failure):
    remaining = iter(range(writes_before_failure))

    def fsync(_):
        if next(remaining, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(store.os, "fsync", fsync)
    with pytest.raises(BundleError, match="No space left"):
        write_bundle(bundle(b"new"), folder)
    assert read_bundle(folder) == bundle()


@pytest.mark.parametrize("name", ["thesis.docx", MANIFEST])
def test_a_folder_of_other_files_is_not_written_into(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(BundleError, match="holds other files"):
        write_bundle(bundle(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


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
