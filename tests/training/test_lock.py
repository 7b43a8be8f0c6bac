import errno
import fcntl
import subprocess
import sys

import pytest

from eventcast import BundleError
from eventcast_training.lock import training_lock

# Its forked worker outlives it, until standard input is closed.
HOLDER = """
import os, pathlib, sys
from eventcast_training.lock import training_lock
with training_lock(pathlib.Path(sys.argv[1]), print):
    if os.fork():
        print("held", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def lock(folder, noticed=pytest.fail):
    return training_lock(folder / "mine", noticed)


def test_a_second_process_is_refused_until_the_first_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "mine"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        for _ in range(2):  # a refusal must not free it
            with pytest.raises(BundleError, match=r"another training is writing to .*mine"), lock(tmp_path):
                pass
        holder.kill()
        holder.wait()
        with lock(tmp_path):
            pass
    assert not list(tmp_path.iterdir())


def test_a_second_training_in_one_process_is_refused_and_another_bundle_is_not(tmp_path):
    with lock(tmp_path), lock(tmp_path / "other"), pytest.raises(BundleError, match="another training"), lock(tmp_path):
        pass


def test_a_file_system_with_no_locks_earns_a_note(tmp_path, monkeypatch):
    def lockf(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", lockf)
    notices = []
    with lock(tmp_path, notices.append):
        assert [notice.code for notice in notices] == ["no_lock"]
