"""Made-up data with every kind of input. Each function gives a series and a log; either may be None."""

import numpy as np
import pandas as pd


def _log(id_, kind, times, values=None):
    return pd.DataFrame({"id": id_, "time": times, "type": kind, "value": values})


def _joined(frames):
    return pd.concat([frame.dropna(axis=1, how="all") for frame in frames]).sort_values(["id", "time"])


def _after(start, amounts, unit):
    return start + pd.to_timedelta(amounts, unit=unit).round("s")


def _recent(count, moments, sizes, first, last):
    """At each of `count` steps, the summed sizes of the events from `last` to `first` steps before it."""
    since = np.arange(count)[:, None] - moments
    return ((since > first) & (since <= last)) @ sizes


def greenhouses():
    """Hourly, in two houses, through the night when the clocks go forward in Paris. Watering is planned, and lasts."""
    rng, series, logs = np.random.default_rng(1), [], []
    times = pd.date_range("2024-03-04", "2024-03-31 09:00", freq="h", tz="Europe/Paris")
    count = len(times)
    for house, level, glass in (("east", 0, "single"), ("west", 6, "double")):
        sun = np.maximum(np.sin(2 * np.pi * (times.hour.to_numpy() - 6) / 24), 0) * rng.uniform(2, 8, count)
        vents = np.sort(rng.uniform(0, count, count // 7))
        widths = rng.uniform(1, 5, len(vents)).round(1)
        waterings = np.arange(3, count, 7) + rng.uniform(0, 2, len(range(3, count, 7)))
        litres = rng.uniform(1, 4, len(waterings)).round(1)
        heat = level + sun - _recent(count, vents, widths, 1, 4) - _recent(count, waterings, litres, 0, 2)
        blinds = rng.choice(["up", "half", "down"], count)
        wind = rng.gamma(2, 1, count)
        heat += rng.normal(0, 0.3, count) - (blinds == "down") - np.roll(wind, 2) / 2
        heat[rng.random(count) < 0.03] = np.nan
        columns = {"heat": heat.round(2), "moths": rng.poisson(1 + sun / 2), "sun": sun.round(2)}
        columns |= {"blinds": blinds, "wind": wind.round(1), "glass": glass, "area": 40 + level}
        series.append(pd.DataFrame({"id": house, "time": times} | columns)[np.arange(count) % 41 != 20])
        logs.append(_log(house, "vent", _after(times[0], vents, "h"), widths))
        watering = _log(house, "watering", _after(times[0], waterings, "h"), litres)
        logs.append(watering.assign(end=_after(times[0], waterings + litres, "h")))
        logs.append(_log(house, "round", times[2::5]))
    return _joined(series), _joined(logs)


def shops():
    """Daily in three shops, until the clocks go back in New York. Offers are planned; a closed day has no row."""
    rng, series, logs = np.random.default_rng(2), [], []
    days = pd.date_range("2022-11-01", "2024-11-08")
    count = len(days)
    for shop, size in (("dock", 1), ("hill", 2), ("park", 3)):
        price = rng.uniform(2, 4, count).round(2)
        offers = np.arange(rng.integers(9), count, 9)
        discounts = rng.uniform(1, 3, len(offers)).round(1)
        calendar = 2 * (days.day_of_week >= 5) + np.sin(2 * np.pi * days.day_of_year.to_numpy() / 365)
        sales = size * (6 + calendar - price + _recent(count, offers, discounts, -1, 1) + rng.gamma(2, 0.2, count))
        closed = days.strftime("%m-%d").isin(["07-04", "12-25"]) | (days.day_of_week == 0)
        series.append(pd.DataFrame({"id": shop, "time": days, "sales": sales.round(2), "price": price})[~closed])
        logs.append(_log(shop, "offer", days[offers], discounts))
        logs.append(_log(shop, "delivery", _after(days[0], rng.uniform(0, count, count // 4), "D")))
    return _joined(series).assign(chain="corner"), _joined(logs).assign(chain="corner")


def reservoir():
    """At the ends of months for thirty years: a share that stays between 0 and 1, a count, and a meter."""
    rng = np.random.default_rng(3)
    months = pd.date_range("1994-01-31", periods=360, freq="ME")
    season = np.sin(2 * np.pi * months.month.to_numpy() / 12)
    full = np.clip(0.6 + 0.35 * season + rng.normal(0, 0.08, len(months)), 0, 1)
    columns = {"full": full.round(3), "floods": rng.poisson(2 + 2 * season), "drawn": full.cumsum().round(2)}
    return pd.DataFrame({"time": months} | columns), None


def oscillator():
    """Numbered steps, with no calendar, and kicks that it remembers for three steps."""
    rng, steps = np.random.default_rng(4), np.arange(600)
    kicks = np.sort(rng.choice(steps, 90, replace=False))
    swing = 2 * np.sin(2 * np.pi * steps / 8) + _recent(len(steps), kicks, np.ones(len(kicks)), 0, 3)
    series = pd.DataFrame({"step": steps, "swing": (swing + rng.normal(0, 0.2, len(steps))).round(2)})
    return series, pd.DataFrame({"step": kicks, "type": "kick"})


def servers():
    """A log alone, over five days: hits so dense that they come in crowds, rare crashes, and planned deployments."""
    rng, start, minutes = np.random.default_rng(5), pd.Timestamp("2024-05-06"), 5 * 24 * 60
    hits = rng.uniform(0, minutes, 3 * minutes)
    hits = hits[rng.random(len(hits)) < 0.6 + 0.4 * np.sin(2 * np.pi * hits / 60)]
    deployments = np.arange(20, minutes, 100.0)
    crashes = deployments[:-1] + rng.uniform(10, 40, len(deployments) - 1)
    kinds = {"hit": hits, "deployment": deployments, "crash": crashes}
    return None, _joined([_log("web", kind, _after(start, times, "min")) for kind, times in kinds.items()])


def cafes():
    """A log alone, with sizes, in two cafes, until the morning after the clocks go back in Sydney."""
    rng, logs = np.random.default_rng(6), []
    start, hours = pd.Timestamp("2024-03-10", tz="Australia/Sydney"), 28 * 24 + 10
    for cafe, rate in (("beach", 5), ("station", 8)):
        moments = rng.uniform(0, hours, rate * hours)
        moments = moments[rng.random(len(moments)) < 0.55 - 0.45 * np.cos(2 * np.pi * moments / 24)]
        kinds = np.where(rng.random(len(moments)) < np.where(moments % 24 < 12, 0.8, 0.2), "coffee", "tea")
        logs.append(_log(cafe, kinds, _after(start, moments, "h"), rng.integers(1, 4, len(moments))))
    return None, _joined(logs)


def mill():
    """Daily output at two sites. An outage is not planned and lasts for days; one is still on when the data ends."""
    rng, series, logs = np.random.default_rng(7), [], []
    days = pd.date_range("2023-01-02", periods=500)
    for site, level in (("north", 80), ("south", 120)):
        starts = np.r_[np.arange(10, 460, 24) + rng.integers(0, 8, 19), len(days) - 9]
        ends = starts + np.r_[rng.integers(5, 11, 19), 12]
        is_out = ((np.arange(len(days))[:, None] >= starts) & (np.arange(len(days))[:, None] < ends)).any(axis=1)
        output = level * np.where(is_out, 0.1, 1) * rng.lognormal(0, 0.04, len(days))
        series.append(pd.DataFrame({"id": site, "time": days, "output": output.round(1)}))
        logs.append(_log(site, "outage", _after(days[0], starts, "D")).assign(end=_after(days[0], ends - 0.5, "D")))
    return _joined(series), _joined(logs)
