import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from eventcast import InputError
from eventcast.bundle.store import read_bundle
from eventcast_cli.main import app
from tests.support.worlds import TOKEN, plant


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    series, events = plant(10)
    series.rename(columns={"load": "[red]load"}).to_parquet("series.parquet")
    events.to_csv("events.csv", index=False)
    return ["train", "--series", "series.parquet", "--events", "events.csv", "--out", "model"]


def test_training_says_what_it_inferred_and_flags_win_over_the_config(files, tmp_path):
    model = "\n".join(f"{name} = {json.dumps(value)}" for name, value in TOKEN.items())
    (tmp_path / "c.toml").write_text(
        f'context = 30\nrefit = false\nhorizon = 9\ntimezone = "Asia/Tokyo"\n[model]\n{model}'
    )
    result = CliRunner().invoke(app, [*files, "--config", "c.toml", "--horizon", "2", "--jump", "[red]load=25"])
    assert result.exit_code == 0, result.output
    spec = read_bundle(tmp_path / "model").manifest.spec
    assert (spec.context, spec.horizon, spec.timezone, spec.jumps[0].threshold) == (30, 2, "Asia/Tokyo", 25)
    for expected in (
        "rnn-ode",
        "1h",
        "'[red]load'",
        "epoch 1",
        "seasonal-naive",
        "eventcast serve model",
    ):
        assert expected in result.output


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        (["--jump", "load"], "", "write it like load=30"),
        (["--horizon", "0"], "", "option `horizon`"),
        ([], "horizn = 3", "option `horizn`.*there are family"),
        ([], "= 3", "c.toml is not TOML"),
    ],
)
def test_bad_options_are_named(files, tmp_path, flags, config, message):
    (tmp_path / "c.toml").write_text(config)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, [*files, "--config", "c.toml", *flags], catch_exceptions=False)


def test_without_pytorch_the_message_names_the_extra(files):
    program = "import sys; sys.modules['torch'] = None; from eventcast_cli.main import main; main()"
    result = subprocess.run([sys.executable, "-c", program, *files], capture_output=True, text=True)
    assert result.returncode == 2
    assert "pip install '.[train]'" in result.stderr
    assert "Traceback" not in result.stderr
