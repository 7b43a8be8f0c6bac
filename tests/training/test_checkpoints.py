import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from eventcast import EventcastError
from eventcast.disk import LEDGER
from eventcast_training.checkpoints import Checkpoints


@pytest.fixture
def notices():
    return []


@pytest.fixture
def checkpoints(tmp_path, notices):
    checkpoints = Checkpoints(tmp_path / "mine.checkpoints", "abc", notices.append)
    checkpoints.save("stage", b"[1, 2]")
    return checkpoints


def test_a_checkpoint_comes_back_under_its_own_name_and_fingerprint(checkpoints, notices):
    other = replace(checkpoints, fingerprint="abd")
    assert checkpoints.load("stage", json.loads) == [1, 2]
    assert checkpoints.load("next", json.loads) is None
    assert other.load("stage", json.loads) is None
    assert (checkpoints.exist(), other.exist(), notices) == (True, False, [])


@pytest.mark.parametrize(
    ("damage", "parse"),
    [
        (lambda stored: b"", bytes),
        (lambda stored: stored[:-1], bytes),
        (lambda stored: stored.replace(b"[1, 2]", b"[1, 3]"), json.loads),
        (lambda stored: stored, float),
    ],
)
def test_an_unreadable_checkpoint_is_dropped_with_one_note(checkpoints, notices, damage, parse):
    (path,) = checkpoints.folder.glob("*.checkpoint")
    path.write_bytes(damage(path.read_bytes()))
    assert [checkpoints.load("stage", parse) for _ in range(2)] == [None, None]
    assert [notice.code for notice in notices] == ["checkpoint_dropped"]


def test_a_failed_save_keeps_the_last_checkpoint(checkpoints, monkeypatch):
    def fsync(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(EventcastError, match=r"cannot write a checkpoint in .*: No space left on device"):
        checkpoints.save("stage", b"[3]")
    assert checkpoints.load("stage", json.loads) == [1, 2]


def test_clearing_deletes_what_was_saved_and_nothing_else(checkpoints):
    mine = {"notes.txt", "abc-mine.checkpoint", "notes"}
    for name in mine:
        (checkpoints.folder / name).write_text("mine")
    with (checkpoints.folder / LEDGER).open("a") as ledger:
        ledger.write('\n"notes')  # a longer name, cut short by a full disk
    replace(checkpoints, fingerprint="older").save("stage", b"")
    checkpoints.clear()
    assert {path.name for path in checkpoints.folder.iterdir()} == mine


def test_saves_at_once_are_all_recorded(checkpoints):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: checkpoints.save(f"member-{number}", b"%d" % number), range(12)))
    assert [checkpoints.load(f"member-{number}", int) for number in range(12)] == list(range(12))
    checkpoints.clear()
    assert not list(checkpoints.folder.iterdir())


def test_a_process_that_does_not_write_changes_nothing(checkpoints):
    follower = replace(checkpoints, writes=False)
    follower.save("stage", b"[3]")
    assert follower.load("stage", float) is None
    follower.clear()
    assert follower.load("stage", json.loads) == [1, 2]
