"""No command loses a file of the user's, whatever it is told to write and however little room there is."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.font_manager  # noqa: F401 - on first use it stores a list of fonts, which needs room
import pytest

from eventcast.bundle.store import read_bundle
from eventcast_cli.main import main
from tests.bundles.replay import FOLDERS, cases_of
from tests.support.disk import room_for

FORECAST = "forecast shops --series series.csv --events events.csv"
BACKTEST = "backtest shops --series series.csv --events events.csv --from 2024-10-20"
EXAMPLE = next(FOLDERS["v1/fd-dir-cafes"].glob("example-*")).name


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the exit status and what was printed to stderr."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDERS["v1/vsmhn-shops"], "shops")
    shutil.copytree(FOLDERS["v1/fd-dir-cafes"], "cafes")
    for kind, text in cases_of("v1/vsmhn-shops")["from files"]["files"].items():
        Path(f"{kind}.csv").write_text(text.replace("-9999.0", "5"))
    Path("log.csv").write_text(cases_of("v1/fd-dir-cafes")["from files"]["files"]["events"])

    def run(line):
        monkeypatch.setattr(sys, "argv", ["eventcast", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().err

    return run


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        f"{FORECAST} --out mine.json",
        f"{FORECAST} --out mine.csv",
        f"{FORECAST} --out mine.parquet",
        f"{FORECAST} --plot mine.svg",
        f"{BACKTEST} --json mine.json",
        f"{BACKTEST} --report mine.html",
        "next-event cafes --events log.csv --out mine.jsonl",
        "anomalies cafes --events log.csv --out mine.csv",
    ],
)
def test_a_full_disk_ends_in_one_line_and_leaves_the_earlier_file(run, line):
    name = line.split()[-1]
    Path(name).write_text("earlier")
    before = contents()
    with room_for(100):
        status, errors = run(line)
    assert (status, errors.splitlines()[-1]) == (2, f"error: cannot write '{name}': File too large")
    assert contents() == before


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_under_standard_output_ends_in_one_line(tmp_path, unbuffered):
    program = """
import eventcast_cli.main as cli, resource, sys
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
cli.app = lambda: sys.stdout.write("x" * 999 + "\\n")
cli.main()"""
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with (tmp_path / "out").open("w") as out:
        command = [sys.executable, "-B", "-c", program]
        done = subprocess.run(command, env=environment, stdout=out, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot write the output: File too large\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FORECAST} --out series.csv", "would overwrite the data"),
        (f"{FORECAST} --out shops/../events.csv", "would overwrite the data"),
        (f"{FORECAST} --out soft.csv", "would overwrite the data"),
        (f"{FORECAST} --out hard.csv", "would overwrite the data"),
        (f"{FORECAST} --out shops/manifest.json", "part of a bundle"),
        (f"{BACKTEST} --json cafes/{EXAMPLE}", "part of a bundle"),
        (f"{FORECAST} --plot folder.png", "it is a folder"),
        ("train --series series.csv --out series.csv", "not a writable folder"),
        ("train --series mine/readings-20240409.json --out mine", "holds other files"),
    ],
)
def test_an_output_never_replaces_an_input(run, line, message):
    Path("soft.csv").symlink_to("series.csv")
    Path("hard.csv").hardlink_to("series.csv")
    Path("folder.png").mkdir()
    Path("mine").mkdir()
    Path("mine/readings-20240409.json").write_text('[{"time": "2024-04-08", "x": 1}, {"time": "2024-04-09", "x": 2}]')
    before = contents()
    status, errors = run(line)
    assert status == 2
    assert message in errors
    assert contents() == before


def test_an_output_may_stand_in_a_bundles_folder(run):
    assert run(f"{FORECAST} --out shops/reply-20241108.json")[0] == 0
    assert read_bundle(Path("shops")) == read_bundle(FOLDERS["v1/vsmhn-shops"])


def test_a_link_is_written_through_and_permissions_are_kept(run):
    Path("kept.json").touch(0o600)
    Path("link.json").symlink_to("kept.json")
    assert run(f"{FORECAST} --out link.json")[0] == 0
    assert Path("link.json").is_symlink()
    assert Path("kept.json").read_text().startswith('{"model"')
    assert Path("kept.json").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_into(run):
    os.mkfifo("pipe.json")
    reader = os.open("pipe.json", os.O_RDONLY | os.O_NONBLOCK)
    assert run(f"{FORECAST} --out pipe.json")[0] == 0
    assert os.read(reader, 8) == b'{"model"'
    os.close(reader)
