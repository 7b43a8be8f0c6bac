import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from eventcast.disk import write_output

STOPPED_HALFWAY = """
import pathlib, signal, sys
from eventcast.disk import write_output

def write(file):
    file.write(b"half")
    signal.raise_signal(int(sys.argv[2]))

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # nohup would have it ignored
write_output(pathlib.Path(sys.argv[1]), write)
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_file_and_no_other(tmp_path, ending):
    (out := tmp_path / "forecast.csv").write_text("old")
    assert subprocess.run([sys.executable, "-c", STOPPED_HALFWAY, out, str(ending.value)]).returncode == -ending
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"forecast.csv": "old"}


def test_a_programs_own_handler_is_kept_and_any_thread_may_write(tmp_path):
    heard, hangup = [], signal.getsignal(signal.SIGHUP)
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        write_output(tmp_path / "a", lambda _: signal.raise_signal(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGTERM, before)
    with ThreadPoolExecutor() as pool:
        pool.submit(write_output, tmp_path / "b", b"").result()
    assert (heard, signal.getsignal(signal.SIGHUP)) == ([signal.SIGTERM], hangup)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
