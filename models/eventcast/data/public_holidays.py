"""--holidays: a country's or region's days off, written into the spec."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from itertools import chain

import holidays
import numpy as np

from eventcast.data.dataset import Dataset
from eventcast.data.spec import WORKED_WEEKEND, Holidays
from eventcast.errors import InputError, Notice, listed, quoted

YEARS_BEFORE, YEARS_AFTER = 3, 40
YEARS_IN_A_ROW = 4  # that make a holiday a yearly one
SUBSTITUTED = "Day off in exchange for a working day"
_EPOCH = date(1970, 1, 1)
# The library's templates for "Christmas Day (observed)", "Alternative holiday for Chuseok" and their like.
_REMARKS = ("observed_estimated_label", "observed_label", "observed_label_before", "estimated_label")


def holidays_for(code: str, dataset: Dataset) -> Holidays:
    """What there is to say of them goes into the dataset's notices."""
    found, notices = holidays_in(code, years_around(_instants(dataset)), dataset.clock.numbered)
    dataset.notices.extend(notices)
    return found


@lru_cache(maxsize=32)
def holidays_in(code: str, years: range, numbered: bool) -> tuple[Holidays, tuple[Notice, ...]]:
    if numbered:
        raise InputError("--holidays needs dates, and the times are step numbers")
    country, _, region = code.strip().replace("_", "-").upper().partition("-")
    calendar = _calendar(country, region, years)
    days = _by_name(calendar)
    if not days:
        raise InputError(f"no holiday of {quoted(code)} is known for the years of the data")
    last_year = _last_whole_year(days.values(), years)
    days[WORKED_WEEKEND] = {day for day in calendar.weekend_workdays if day.year in years}
    kept = {name: sorted((day - _EPOCH).days for day in days[name] if day.year <= last_year) for name in sorted(days)}
    whole_code = "-".join(filter(None, (country, calendar.subdiv)))
    notices = [] if region else _regional_notices(calendar, min(years.stop - YEARS_AFTER, last_year))
    if last_year < years[-1]:
        message = f"all holidays of {whole_code} are known only through {last_year}; later forecasts will have none"
        notices.append(Notice("holidays_end", message))
    return Holidays(code=whole_code, days={name: tuple(found) for name, found in kept.items() if found}), tuple(notices)


def _by_name(calendar: holidays.HolidayBase) -> dict[str, set[date]]:
    """Under names that recur, so that what training learns of one year's holiday holds for the next."""

    def pattern(label: str) -> str:
        before, mark, after = calendar.tr(getattr(calendar, label, "")).partition("%s")
        return f"{re.escape(before)}(.+){re.escape(after)}" if mark else "(?!)"

    remarks, substituted = [pattern(label) for label in _REMARKS], pattern("substituted_label")
    days = defaultdict(set)
    for day in calendar:
        for name in calendar.get_list(day):
            for remark in remarks:
                name = match[1] if (match := re.fullmatch(remark, name)) else name
            days[SUBSTITUTED if re.fullmatch(substituted, name) else name].add(day)
    return days


def _last_whole_year(holidays_days: Iterable[set[date]], years: range) -> int:
    """Lunar holidays come from tables, which end. One that stops by next year was abolished, or is decreed yearly."""
    held = [{day.year for day in days} for days in holidays_days]
    ends = [max(each) for each in held if each >= set(range(max(each) - YEARS_IN_A_ROW + 1, max(each)))]
    return min([max(map(max, held)), *(end for end in ends if date.today().year + 1 < end < years[-YEARS_IN_A_ROW])])


def _regional_notices(national: holidays.HolidayBase, year: int) -> list[Notice]:
    """If the national list lacks a day that half of the regions have, it is hardly anyone's calendar."""
    added = {}
    for region in national.subdivisions:
        by_name = _by_name(_calendar(national.country, region.upper(), range(year, year + 1)))
        if names := [name for name, days in by_name.items() if not any(day in national for day in days)]:
            added[region] = names
    counts = Counter(chain(*added.values())).most_common(3)
    if not (commonest := [name for name, count in counts if 2 * count >= len(national.subdivisions)]):
        return []
    message = (
        f"{national.country} has only the holidays of the whole country, and its regions add days such as "
        f"{listed(commonest)}. To have them, write {national.country}-REGION with one of {', '.join(added)}"
    )
    return [Notice("holidays_national", message)]


def _calendar(country: str, region: str, years: range) -> holidays.HolidayBase:
    if country not in holidays.registry.EntityLoader.get_country_codes():
        raise InputError(f"--holidays knows no country {quoted(country)}; give an ISO 3166 code such as US, or DE-BY")
    national = holidays.country_holidays(country)
    regions = {name.upper(): name for name in (*national.subdivisions_aliases, *national.subdivisions)}
    if region and region not in regions:
        raise InputError(
            f"--holidays knows no region {quoted(region)} of {country}; it has {listed(national.subdivisions, 60)}"
        )
    # Named, or the names would follow the machine's locale.
    language = "en_US" if "en_US" in national.supported_languages else national.default_language
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the end of a table, which `_last_whole_year` finds for every country
        return holidays.country_holidays(country, regions.get(region), years, language=language)


def years_around(instants: Iterable[int]) -> range:
    years = np.array(list(instants), "datetime64[us]").astype("datetime64[Y]").astype(np.int64) + _EPOCH.year
    return range(
        max(int(years.min()) - YEARS_BEFORE, date.min.year), min(int(years.max()) + YEARS_AFTER, date.max.year)
    )


def _instants(dataset: Dataset) -> Iterator[int]:
    for history in dataset.histories:
        yield from (*history.events.times[:1], *history.events.times[-1:])
        if history.series is not None:
            yield from (history.series.grid.anchor, history.series.grid.time(len(history.series.values) - 1))
