"""`eventcast.train`, on a shop with every kind of column."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import eventcast
from eventcast.api.keywords import in_keywords
from eventcast.api.read_options import READ_OPTIONS
from eventcast.api.training import Keywords
from eventcast_training.arguments import options_from
from eventcast_training.options import TrainOptions
from tests.support.columns import shops
from tests.support.worlds import TOKEN

ROLES = {"covariates": ["campaign"], "past_covariates": "visits", "static": "region", "cumulative": "kwh"}


def test_every_option_is_a_keyword():
    assert set(Keywords.__annotations__) == {*TrainOptions.model_fields, *READ_OPTIONS}


def test_keywords_win_over_the_config_which_takes_reading_options_too(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text('absent = "zero"\npast-covariates = "a, b"\nhorizon = 3\njump = "y=2"\n[model]\nx = 1\ny = 1')
    reading, training = options_from({"horizon": 5, "seed": None, "model": {"y": 2}, "id_column": ["s", "t"]}, config)
    assert (reading.absent, reading.past_covariates) == ("zero", ("a", "b"))
    assert (training.past_covariates, training.horizon, training.jumps) == (("a", "b"), 5, {"y": 2})
    assert training.model == {"x": 1, "y": 2}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("give --absent zero, or --keep-all", 'give absent="zero", or keep_all=True'),
        ("--past-covariates names '--x'", "past_covariates= names '--x'"),
        ("a model's '--step' needs --missing=-999", "a model's '--step' needs missing=-999"),
        ("give --day-first or --month-first", "give day_first=True or day_first=False"),
    ],
)
def test_flags_become_keywords_but_not_in_users_text(message, expected):
    assert in_keywords(message) == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"planned": "fair"}, "planned= names 'fair'"),
        ({"horizn": 3}, "option `horizn` is unknown"),
        ({"events": [1]}, "`events` must be a data frame or a path"),
    ],
)
def test_errors_name_keywords(arguments, words):
    with pytest.raises(eventcast.InputError, match=words):
        eventcast.train(shops()[0], **arguments)


def test_a_model_trained_on_every_kind_of_column_forecasts_frames_with_no_option_repeated(capsys):
    series, events = shops()
    model = eventcast.train(
        pl.from_pandas(series),
        events,
        **ROLES,
        planned="promo",
        holidays="US",
        absent="zero",
        horizon=7,
        context=28,
        model=TOKEN,
        refit=False,
    )
    assert "uses campaign" in capsys.readouterr().out
    card = model.describe()
    assert (card["variables"], card["lasting_types"]) == (["sales", "kwh"], ["promo"])
    assert card["categories"] == {"campaign": ["flyer", "none"], "region": ["north", "south"]}

    forecast = model.forecast(series, events, id="b", origin="2024-05-20")
    assert forecast == model.forecast(pl.from_pandas(series), pl.from_pandas(events), id="b", origin="2024-05-20")
    assert [warning["code"] for warning in forecast["warnings"]] == ["events_shared"]
    last = series.loc[(series["id"] == "b") & (series["date"] == pd.Timestamp("2024-05-20")), "kwh"].item()
    assert (np.diff(forecast["series"]["values"]["kwh"]["quantiles"]["0.05"], prepend=last) >= 0).all()
    assert model.forecast(model.example())["warnings"] == []
