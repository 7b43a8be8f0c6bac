import numpy as np
import pandas as pd
import pytest

from eventcast.data.track import track_of
from eventcast.io import ReadOptions, read_dataset
from eventcast_training.default_window import usual_history
from eventcast_training.inference import infer
from eventcast_training.options import TrainOptions
from eventcast_training.split import validation_cuts
from tests.support.worlds import at, plant


def inferred(series=None, events=None, **options):
    return infer(read_dataset(series, events, ReadOptions(step=options.get("step"))), TrainOptions(**options))


def log(per_hour, count=3000):
    return pd.DataFrame({"time": at(0) + pd.to_timedelta(np.arange(count) / per_hour, unit="h").round("us")})


def table(frequency, rows):
    return pd.DataFrame({"time": pd.date_range("2000-01-03", periods=rows, freq=frequency), "y": np.arange(rows) % 7})


def test_the_family_follows_from_the_files():
    series, events = plant(10)
    assert inferred(series, events)[0] == "rnn-ode"
    assert inferred(series)[0] == "vsmhn"
    assert inferred(events=log(5.1), step="1h")[0] == "dualtpp"
    assert inferred(events=log(4.9), step="1h")[0] == "rnn-ode"


@pytest.mark.parametrize(
    ("per_hour", "family", "step"), [(2e6, "dualtpp", "10ms"), (6, "dualtpp", "1h"), (0.1, "rnn-ode", "1h")]
)
def test_a_log_alone_gets_a_step_that_suits_its_rate(per_hour, family, step):
    found, spec, _ = inferred(events=log(per_hour))
    assert (found, spec.step) == (family, step)


@pytest.mark.parametrize(
    ("frequency", "rows", "window", "shortened"),
    [
        ("h", 5000, (672, 24), False),
        ("5min", 20_000, (576, 24), False),
        ("D", 1000, (784, 14), False),
        ("D", 400, (600, 14), False),
        ("B", 1000, (560, 10), False),
        ("W", 500, (160, 13), False),
        ("W", 104, (156, 5), True),
        ("MS", 300, (120, 12), False),
        ("YS", 30, (45, 1), True),
        ("h", 300, (450, 16), True),
        ("s", 5000, (168, 24), False),
    ],
)
def test_windows_follow_the_step_and_the_amount_of_data(frequency, rows, window, shortened):
    _, spec, dataset = inferred(table(frequency, rows))
    assert (spec.context, spec.horizon) == window
    assert ("horizon_shortened" in [notice.code for notice in dataset.notices]) == shortened


@pytest.mark.parametrize("seed", range(5))
def test_the_usual_history_is_the_median_over_all_origins(seed):
    rng = np.random.default_rng(seed)
    lengths, context = rng.integers(1, 200, 7), int(rng.integers(2, 150))
    behind = np.concatenate([np.minimum(np.arange(1, length + 1), context) for length in lengths])
    assert usual_history(lengths.astype(float), context) == np.quantile(behind, 0.5, method="inverted_cdf")


def test_a_daily_log_alone_keeps_a_short_context():
    assert inferred(events=log(0.25, 6000), step="1d")[1].context == 84


def test_rare_types_are_pooled_and_said_so():
    events = log(1, 6000).assign(type=[f"common{i % 10}" if i % 2 else f"rare{i}" for i in range(6000)])
    _, spec, dataset = inferred(events=events)
    assert len(spec.event_types) == 64
    assert {f"common{i}" for i in (1, 3, 5, 7, 9)} < set(spec.type_names)
    assert spec.type_names[spec.type_codes["rare998"]] == "(other)"
    assert sum(kind.count for kind in spec.event_types) == len(track_of(dataset.histories[0], spec).events) == 6000
    assert "types_pooled" in [notice.code for notice in dataset.notices]


@pytest.mark.parametrize(
    ("rows", "held_out"), [(100, [20] * 10), (20, [6] * 10), (11, [0, 11, 0, 0, 0, 0, 11, 0, 0, 0])]
)
def test_long_ids_lose_their_ends_to_validation_and_short_ones_go_whole(rows, held_out):
    series = pd.concat([table("h", rows).assign(id=f"s{number}") for number in range(10)])
    _, spec, dataset = inferred(series, context=8, horizon=6)
    tracks = [track_of(history, spec) for history in dataset.histories]
    cuts = validation_cuts(tracks, spec, 0.2)
    assert [(h.series.times > cut).sum() for h, cut in zip(dataset.histories, cuts, strict=True)] == held_out


def test_rows_that_hold_only_covariates_do_not_count_as_held_out_data():
    series = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=114), "price": np.arange(114.0) % 5})
    series["sales"] = pd.Series(np.arange(100.0) % 7)
    _, spec, dataset = inferred(series, covariates=("price",), horizon=14)
    (history,) = dataset.histories
    (cut,) = validation_cuts([track_of(history, spec)], spec, 0.2)
    assert (history.series.times[:100] > cut).sum() == 20
