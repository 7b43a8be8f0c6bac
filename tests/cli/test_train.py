import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from eventcast import InputError
from eventcast.bundle.store import read_bundle
from eventcast.bundle.versions import roll_back
from eventcast_cli.main import app
from eventcast_training.options import TrainOptions
from eventcast_training.remembered import dropped_options
from tests.bundles.cases import BUNDLES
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
    flags = ["--config", "c.toml", "--horizon", "2", "--jump", "[red]load=25", "--verbose"]
    result = CliRunner().invoke(app, [*files, *flags])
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

    # Trained again as by someone who has forgotten the options, and without --verbose.
    first = read_bundle(tmp_path / "model")
    (tmp_path / "c.toml").write_text(f"refit = false\n[model]\n{model.replace('width = 8', '')}")
    output = CliRunner().invoke(app, [*files, "--config", "c.toml", "--horizon", "3"], catch_exceptions=False).output
    dropped = "--context 30, --jump '[red]load=25.0', model.width = 8, --timezone Asia/Tokyo, which this training drops"
    assert f"was trained with {dropped}" in output
    assert roll_back(tmp_path / "model") == first
    assert sum(len(line) // 80 + 1 for line in output.splitlines()) <= 30
    assert all(words in output for words in ("Each outage lowers '[red]load' by", "seasonal-naive", "80% bands"))
    assert not any(words in output for words in ("epoch", "CRPS", "interval"))


def test_the_options_of_a_released_bundle_are_known_from_what_it_stored():
    old = read_bundle(BUNDLES / "v2" / "vsmhn-shops").manifest
    plain = old.spec.changed(covariates=(), holidays=None, reading={"id_column": "chain,id"}, context=99)
    [notice] = dropped_options(old, "vsmhn", plain, TrainOptions(planned=("offer",)))
    assert "trained with --covariates price, --holidays US, --absent zero, which" in notice.message
    assert not dropped_options(old, "vsmhn", old.spec, TrainOptions())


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
