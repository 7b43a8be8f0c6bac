import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import eventcast
from eventcast.engine.engine import ROUTES, parse_request
from eventcast.engine.requests import field_errors

WIDE = {f"v{index}": [1.0, 2.0, 3.0] for index in range(1100)}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"samples": 10_001}, "/samples: must be at most 10,000"),
        ({"quantiles": [1]}, "/quantiles/0: must be less than 1"),
        ({"quantiles": [0.5] * 100}, "/quantiles: is over the limit of 99 entries"),
        ({"horizon": 2.5}, "/horizon: must be a whole number"),
        ({"events": [{}]}, "/events/0/time: is required"),
        ({"events": [{"time": 0, "value": 1e101}]}, "/events/0/value: must be at most 1e+100"),
        ({"events_by": "luck"}, "/events_by: must be 'peaks', 'mixture' or 'thinning'"),
        ({"static": {"n" * 1001: 1}}, f"/static/{'n' * 1001}: its name is over the limit of 1,000 characters"),
        ({"series": {"values": WIDE}}, "/series/values: has too many columns: a model takes up to 256"),
    ],
)
def test_a_refusal_says_what_is_needed(body, message):
    with pytest.raises(eventcast.InputError) as refusal:
        parse_request("/forecast", body)
    assert str(refusal.value) == message


def test_a_wide_frame_is_told_the_limit_of_a_model():
    with pytest.raises(eventcast.InputError, match="too many columns: a model takes up to 256"):
        eventcast.load("auto").forecast(pd.DataFrame(WIDE | {"time": pd.date_range("2024-01-01", periods=3)}))


NAMES = st.sampled_from(["time", "type", "value", "values", "start", "times", "x"])
LEAVES = st.sampled_from([None, True, -1, 0, 2**70, 0.5, 1e200, float("nan"), "", "\ud800", "x" * 1001])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2))


@settings(max_examples=60)
@given(value=VALUES)
def test_no_refusal_has_the_validators_words(value):
    details = []
    for request, _ in ROUTES.values():
        try:
            request.model_validate(dict.fromkeys(request.model_fields, value))
        except ValidationError as error:
            details += [entry["detail"] for entry in field_errors(error, 1000)]
    assert details
    assert [detail for detail in details if re.search("should|validation|Input|Value error|Field req", detail)] == []
