"""Totals over ids, on processes whose joint distribution is known."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import eventcast
from eventcast import InputError
from eventcast.distributions import copula
from eventcast.engine.totals.counts import group_counts
from eventcast.engine.totals.reconciling import DISTRUST, adjustments
from eventcast.engine.totals.summaries import BLOCKS, CountSummary
from eventcast_cli.main import app
from eventcast_service.openapi.forecasts import Totals
from tests.bundles import data
from tests.bundles.replay import FOLDERS
from tests.support.service import in_thread

AUTO, MILL = eventcast.load("auto"), FOLDERS["v2/rnn-ode-mill"]
DAYS = pd.date_range("2023-01-02", periods=300)
ASKED = {"horizon": 4, "quantiles": [0.1, 0.9], "workers": 1}
LEVELS = np.array([0.1, 0.5, 0.9])


def stores(correlation, ids=24):
    """All have the same weekly pattern, which is no reason to err together. Their noise has a deviation of 5."""
    rng = np.random.default_rng(0)
    noise = correlation**0.5 * rng.normal(size=len(DAYS)) + (1 - correlation) ** 0.5 * rng.normal(size=(ids, len(DAYS)))
    sales = 100 + 30 * (DAYS.day_of_week >= 5) + 5 * noise
    return pd.concat(
        pd.DataFrame({"id": f"s{n}", "time": DAYS, "sales": own, "state": "ab"[n % 2], "city": f"c{n % 6}"})
        for n, own in enumerate(sales)
    )


@pytest.mark.parametrize("correlation", [0, 0.3, 0.9])
def test_a_totals_band_follows_how_the_ids_err_together(correlation):
    frame = AUTO.totals(stores(correlation).drop(columns="city"), by=[[], "state", "id"], **ASKED).to_frame("series")
    widths = (frame["0.9"] - frame["0.1"]).groupby(frame["level"]).mean()
    for level, ids in (("total", 24), ("state", 12)):
        assert widths[level] / widths["id"] == pytest.approx(np.sqrt(ids + ids * (ids - 1) * correlation), rel=0.2)
    assert widths["id"] == pytest.approx(2 * stats.norm.ppf(0.9) * 5, rel=0.15)


def test_the_means_add_up_at_every_level_and_over_a_span():
    totals = AUTO.totals(
        stores(0.3), by=[[], ["state"], ["state", "city"], ["id"]], spans=[{"statistic": "sum"}], **ASKED
    )
    frame, spans = totals.to_frame("series"), totals.to_frame("span")
    assert frame.groupby("level").size().to_dict() == {"total": 4, "state": 8, "state/city": 24, "id": 96}
    assert frame.loc[frame["level"] == "state", ["city", "id"]].isna().all(axis=None)
    by_level = frame.pivot_table("mean", "time", "level", "sum")
    np.testing.assert_allclose(by_level, by_level[["total"] * 4], rtol=1e-6)
    assert by_level["total"].tolist() == pytest.approx([24 * 130, 24 * 100, 24 * 100, 24 * 100], rel=0.02)
    np.testing.assert_allclose(spans.groupby("level")["mean"].sum(), by_level["total"].sum(), rtol=1e-6)


@pytest.mark.parametrize("of_shocks", [np.eye(200), np.tri(200)], ids=["noise", "walk"])
def test_past_errors_tell_how_steps_go_together(of_shocks):
    pasts = np.random.default_rng(3).normal(size=(100, 200)) @ of_shocks.T
    frame = pd.DataFrame(pasts.T)
    levels = frame.ewm(alpha=copula.SMOOTHING, adjust=False).mean()
    first, fourth = ((frame.shift(-ahead) - levels)[196 - copula.ERRORS : 196] for ahead in (1, 4))
    exact = first.corrwith(fourth).mean()
    assert copula.step_correlations(copula.error_paths(pasts, 1, 4))[0, 3] == pytest.approx(exact, abs=0.04)
    assert copula.error_paths(pasts[:, :12], 1, 4) is None


def test_a_totals_own_history_does_not_undo_a_plan():
    series, days = stores(0, ids=4), [*DAYS[5::19], DAYS[-1] + pd.Timedelta("2D")]
    series["sales"] += 200 * series["time"].isin(days)
    events = pd.concat(pd.DataFrame({"id": f"s{n}", "time": days, "type": "fair"}) for n in range(4))
    [total] = AUTO.totals(series[["id", "time", "sales"]], events, planned=["fair"], **ASKED)["totals"]
    assert total["values"]["sales"]["mean"][1] == pytest.approx(4 * 300, rel=0.1)


@given(st.integers(0, 99), st.floats(-0.9, 0.9))
def test_joint_paths_keep_each_ids_distribution_and_both_correlations(seed, between_steps):
    rng = np.random.default_rng(seed)
    scores = copula.error_scores(rng.normal(size=(2, 40)) + rng.normal(size=40), 1, 1, rng)
    steps = np.array([[1, between_steps], [between_steps, 1]])
    knots = np.broadcast_to(stats.expon.ppf(copula.LEVELS), (2, 2, len(copula.LEVELS))).astype(np.float32)
    paths = copula.joint_paths(knots, scores, copula.shared_noise(steps, 4000, rng))
    np.testing.assert_allclose(stats.expon.cdf(np.quantile(paths, LEVELS, axis=1)).mean((1, 2)), LEVELS, atol=0.025)
    normal = stats.norm.ppf(stats.expon.cdf(paths))
    assert np.corrcoef(normal[..., 0])[0, 1] == pytest.approx(scores[0] @ scores[1], abs=0.08)
    np.testing.assert_allclose(copula.step_correlations(paths), steps, atol=0.08)


def test_a_sum_moves_to_the_weighted_mean_of_the_two_forecasts_and_wider_ids_move_more():
    spreads, everyone = np.array([3.0, 4.0]), sparse.csr_array(np.ones((1, 2)))
    moves = adjustments(spreads, everyone, np.array([[7.0]]), np.ones(1))
    np.testing.assert_allclose(moves[:, 0], spreads / (1 + DISTRUST))


@pytest.mark.parametrize("common", [0, 0.25])
def test_a_groups_count_is_poisson_unless_its_ids_share_a_factor(common):
    rng, ids = np.random.default_rng(2), 200
    factor = stats.gamma(4, scale=0.25) if common else stats.uniform(1, 0)
    past = rng.poisson(2 * np.nan_to_num(factor.ppf((np.arange(BLOCKS) + 0.5) / BLOCKS), nan=1), (ids, BLOCKS))
    figures = np.tile([2, 1 - np.exp(-2), 2 + 4 * common, 0, 2, 4], (ids, 1, 1))
    [[found]] = group_counts(CountSummary(figures, past.astype(float)), sparse.csr_array(np.ones((1, ids))), LEVELS)
    expected = stats.nbinom(4, 4 / 404) if common else stats.poisson(400)
    assert found.tolist() == pytest.approx([400, 1, *expected.ppf(LEVELS)], rel=0.15 if common else 0.02)


def test_python_the_command_and_a_service_agree(tmp_path):
    series, events = data.mill()
    series["firm"] = "acme"
    asked = {"by": [[], ["firm"], ["id"]], "spans": [{"statistic": "sum", "first": 2, "last": 4}]}
    local = eventcast.load(MILL).totals(series, events, **asked)
    with in_thread(MILL) as api, eventcast.Client(f"http://127.0.0.1:{api.port}") as client:
        assert client.totals(series, events, **asked) == local
    assert Totals.model_validate_json(json.dumps(local), extra="forbid")
    counts = local.to_frame("count").groupby("level")["mean"].sum()
    assert counts["total"] == pytest.approx(counts["id"], rel=1e-5)
    assert local.to_frame("span")["statistic"].value_counts().to_dict() == {"sum": 4, "count": 4}

    series.to_csv(tmp_path / "series.csv", index=False)
    events.to_csv(tmp_path / "events.csv", index=False)
    flags = (
        f"--series={tmp_path}/series.csv --events={tmp_path}/events.csv --totals-by=firm --totals-by=id --spans=sum:2-4"
    )
    for name, read in (("out.parquet", pd.read_parquet), ("out.xlsx", pd.read_excel), ("out.csv", pd.read_csv)):
        app(["forecast", str(MILL), *flags.split(), f"--out={tmp_path}/{name}"], standalone_mode=False)
        assert read(tmp_path / name)["mean"].tolist() == pytest.approx(local.to_frame()["mean"].tolist())


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_unit_changes_nothing(unit):
    series = stores(0.3, ids=3)[["id", "time", "sales"]]
    usual, scaled = (AUTO.totals(series.assign(sales=size * series["sales"]), **ASKED).to_frame() for size in (1, unit))
    np.testing.assert_allclose(scaled["0.9"], unit * usual["0.9"], rtol=1e-3)


@pytest.mark.parametrize("name", ["v1/dualtpp-cafes", "v2/dualtpp-cafes"])
def test_a_log_alone_has_totals_of_its_counts(name):
    totals = eventcast.load(FOLDERS[name]).totals(events=data.cafes()[1], by=[[], ["id"]], workers=1)
    whole, *cafes = (total["counts"]["tea"] for total in totals["totals"])
    assert whole["mean"] == pytest.approx(sum(cafe["mean"] for cafe in cafes), rel=1e-5)
    assert whole["quantiles"]["0.5"] <= whole["quantiles"]["0.95"] <= sum(cafe["quantiles"]["0.95"] for cafe in cafes)


def test_all_ids_share_the_latest_origin_and_one_that_ended_long_ago_is_named():
    series, events = data.mill()
    north = series[series["id"] == "north"]
    series = pd.concat([series, north.iloc[:-3].assign(id="late"), north.iloc[:100].assign(id="closed")])
    totals = eventcast.load(MILL).totals(series, events, workers=1)
    assert (totals["origin"], totals["totals"][0]["ids"]) == ("2024-05-15T00:00:00", 3)
    messages = {warning["code"]: warning["message"] for warning in totals["warnings"]}
    assert "'closed'" in messages["ids_left_out"]
    assert "'late'" in messages["missing_rows"]


def test_a_column_that_the_data_lacks_is_refused():
    with pytest.raises(InputError, match="country"):
        AUTO.totals(stores(0, ids=3), by=[["country"]], **ASKED)


@pytest.mark.parametrize(
    ("change", "pointer"),
    [({"origin": "2024-05-14"}, "/requests"), ({"id": "a"}, "/requests/1/id"), ({"horizon": 0}, "/requests/1/horizon")],
)
def test_requests_that_do_not_add_up_are_refused(change, pointer):
    body = eventcast.load(MILL).example()
    with in_thread(MILL) as api:
        reply = api.post("/forecast/totals", json={"requests": [body | {"id": "a"}, body | {"id": "b"} | change]})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, pointer)
