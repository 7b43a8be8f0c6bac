"""--holidays: a country's or region's days off, written into the spec."""

import re
import warnings
from collections import defaultdict
from datetime import date

import holidays
import numpy as np

from eventcast.data.dataset import Dataset
from eventcast.data.spec import Holidays
from eventcast.errors import InputError, listed, quoted

YEARS_BEFORE, YEARS_AFTER = 3, 40
_EPOCH = date(1970, 1, 1)
# "Christmas Day (observed)" and "Eid al-Fitr (estimated)" are the same holidays as the ones that training saw.
_REMARK = re.compile(r" \([^()]*(observed|estimated)[^()]*\)$")


def holidays_for(code: str, dataset: Dataset) -> Holidays:
    if dataset.clock.numbered:
        raise InputError("--holidays needs dates, and the times are step numbers")
    country, _, region = code.strip().replace("_", "-").partition("-")
    calendar = _calendar(country.upper(), region, _years(dataset))
    days = defaultdict(set)
    for day in calendar:
        for name in calendar.get_list(day):
            days[_REMARK.sub("", name)].add((day - _EPOCH).days)
    if not days:
        raise InputError(f"no holiday of {quoted(code)} is known for the years of the data")
    whole_code = "-".join(filter(None, (country.upper(), calendar.subdiv)))
    return Holidays(code=whole_code, days={name: tuple(sorted(days[name])) for name in sorted(days)})


def _calendar(country: str, region: str, years: range) -> holidays.HolidayBase:
    if country not in holidays.registry.EntityLoader.get_country_codes():
        raise InputError(f"--holidays knows no country {quoted(country)}; give an ISO 3166 code such as US, or DE-BY")
    national = holidays.country_holidays(country)
    regions = {name.upper(): name for name in (*national.subdivisions_aliases, *national.subdivisions)}
    if region and region.upper() not in regions:
        raise InputError(
            f"--holidays knows no region {quoted(region)} of {country}; it has {listed(national.subdivisions, 60)}"
        )
    # Named, or the names would follow the machine's locale.
    language = "en_US" if "en_US" in national.supported_languages else national.default_language
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some lunar calendars warn of the far years
        return holidays.country_holidays(country, regions.get(region.upper()), years, language=language)


def _years(dataset: Dataset) -> range:
    instants = []
    for history in dataset.histories:
        instants += [*history.events.times[:1], *history.events.times[-1:]]
        if history.series is not None:
            instants += [history.series.grid.anchor, history.series.grid.time(len(history.series.values) - 1)]
    years = np.array(instants, "datetime64[us]").astype("datetime64[Y]").astype(np.int64) + _EPOCH.year
    return range(
        max(int(years.min()) - YEARS_BEFORE, date.min.year), min(int(years.max()) + YEARS_AFTER, date.max.year)
    )
