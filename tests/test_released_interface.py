"""A program written against a release keeps working. Anything may be added; nothing may go or change its meaning."""

import json

import pytest

from eventcast_cli.main import app
from eventcast_training.job import Job
from tests.bundles import data
from tests.bundles.make import toml
from tests.released import surface

SETTINGS = {path.stem: json.loads(path.read_text()) for path in sorted(surface.FOLDER.glob("settings-*.json"))}
OPTIONS = {
    "step": "1s",
    "context": 16,
    "horizon": 2,
    "planned": [],
    "covariates": [],
    "past_covariates": [],
    "static": [],
    "holidays": "US",
    "jumps": {},
    "description": "A swing",
    "units": {"swing": "m"},
    "preset": "fast",
    "device": "cpu",
    "max_minutes": 1,
    "seed": 3,
    "validation_share": 0.3,
    "refit": False,
    "example": False,
    "timezone": "UTC",
}


def holds(name, then, now):
    kind = name.rpartition(" ")[2]
    if kind in surface.UPPER_BOUNDS:
        return now >= then
    if kind in surface.LOWER_BOUNDS:
        return now <= then
    if kind == "has":
        return set(then) <= set(now)
    if kind == "requires":
        return set(now) <= set(then)
    return then == now


def broken(then, now):
    bounds = surface.UPPER_BOUNDS + surface.LOWER_BOUNDS
    gone = [f"{name} is gone" for name in then if name not in now and not name.endswith(bounds)]
    kept = [name for name in then if name in now]
    return gone + [f"{name} {then[name]}, now {now[name]}" for name in kept if not holds(name, then[name], now[name])]


@pytest.mark.parametrize(
    "part", [surface.python, surface.commands, surface.routes, surface.environment, surface.metrics]
)
def test_all_that_was_released_is_still_there(part):
    assert broken(surface.released(part), surface.facts_of(part)) == []


@pytest.mark.parametrize(
    ("then", "compatible", "breaking"),
    [
        ({"f has": ["a", "b"]}, {"f has": ["a", "b", "c"], "g has": []}, {"f has": ["a", "c"]}),
        ({"f requires": ["a"]}, {"f requires": []}, {"f requires": ["a", "b"]}),
        ({"f maximum": 5}, {}, {"f maximum": 4}),
        ({"f minimum": 5}, {"f minimum": 4}, {"f minimum": 6}),
        ({"f default": None}, {"f default": None}, {}),
        ({"f(a) position": 1}, {"f(a) position": 1}, {"f(a) position": 2}),
    ],
)
def test_an_addition_passes_and_a_loss_does_not(then, compatible, breaking):
    assert not broken(then, compatible)
    assert broken(then, breaking)


class Accepted(Exception):
    """Stops training once the settings are read."""


@pytest.mark.parametrize("release", SETTINGS)
@pytest.mark.parametrize("family", sorted({name.split()[0] for name in SETTINGS["settings-0.1.0"]} - {"options"}))
def test_every_released_setting_is_accepted_with_each_of_its_choices(family, release, tmp_path, monkeypatch):
    settings = SETTINGS[release]
    read_settings = Job.settings

    def stop(job, kind):
        raise Accepted(read_settings(job, kind))

    monkeypatch.setattr(Job, "settings", stop)
    flags = [f"--out={tmp_path}/model", f"--config={tmp_path}/config.toml"]
    for kind, frame in zip(("series", "events"), data.oscillator(), strict=True):
        frame["time"] = frame.pop("step") + 1_700_000_000
        frame.to_csv(tmp_path / f"{kind}.csv", index=False)
        flags.append(f"--{kind}={tmp_path}/{kind}.csv")
    choices = {name.split()[1]: values for name, values in settings.items() if name.startswith(f"{family} ")}
    choices = {name: values for name, values in choices.items() if values != [None]}  # TOML has no null
    for turn in range(max(map(len, choices.values()))):
        model = {name: values[turn % len(values)] for name, values in choices.items()}
        options = {name: (OPTIONS | {"family": family, "model": model})[name] for name in settings["options"]}
        if family not in ("rnn-ode", "vsmhn"):
            options = {name: value for name, value in options.items() if name not in ("holidays", "units")}
        (tmp_path / "config.toml").write_text("".join(f"{name} = {toml(value)}\n" for name, value in options.items()))
        with pytest.raises(Accepted):
            app(["train", *flags], standalone_mode=False)
