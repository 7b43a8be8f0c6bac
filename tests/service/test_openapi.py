import json
from urllib.parse import urljoin

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error

from eventcast.engine.engine import ROUTES
from eventcast_service.openapi.common import ModelDetails, ModelList, Problem
from eventcast_service.openapi.document import REPLIES
from eventcast_service.web.routes import API_ROUTES
from tests.support.service import BUNDLES, in_thread


@pytest.fixture(scope="module")
def api():
    with in_thread(BUNDLES, default_model="rnn-ode") as api:
        yield api


@pytest.fixture(scope="module")
def document(api):
    return api.get("/openapi.json").json()


def assert_described(shape, reply):
    shape.model_validate_json(reply.content, extra="forbid")


def test_every_route_and_field_is_described(document):
    schemathesis.openapi.from_dict(document).validate()
    assert set(document["paths"]) == {route.path for route in API_ROUTES} - {"/openapi.json"}
    fields = [
        (name, *field)
        for name, shape in document["components"]["schemas"].items()
        for field in shape["properties"].items()
    ]
    assert len(fields) > 100
    assert [(name, field) for name, field, schema in fields if not schema.get("description")] == []


def test_the_routes_are_placed_under_whatever_prefix_the_document_has(document):
    [server] = document["servers"]
    assert urljoin("http://127.0.0.1/team/ec/openapi.json", server["url"]) == "http://127.0.0.1/team/ec/"


@pytest.mark.parametrize("path", REPLIES)
def test_the_examples_work_and_replies_are_as_described(api, document, path):
    examples = document["paths"][path]["post"]["requestBody"]["content"]["application/json"]["examples"]
    for example in examples.values():
        reply = api.post(path, json=example["value"])
        assert reply.status_code == 200
        assert b'"status"' not in reply.content
        assert_described(REPLIES[path][0], reply)


def test_optional_parts_and_other_replies_are_as_described(api):
    variable = next(iter(api.example()["series"]["values"]))
    reply = api.forecast(paths=2, thresholds={variable: [1]}, min_probability=0, events=[{"time": 0, "type": "?"}])
    assert reply.json()["warnings"]
    assert_described(REPLIES["/forecast"][0], reply)
    assert_described(Problem, api.forecast(horizon=0))
    assert_described(ModelList, api.get("/models"))
    assert_described(ModelDetails, api.get("/models/vsmhn"))


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
@pytest.mark.parametrize("path", [*REPLIES, "/models/{name}", "/models/{name}/example"])
def test_schemathesis_finds_no_server_error(api, document, path, mode):
    operation = schemathesis.openapi.from_dict(document)[path]["POST" if path in REPLIES else "GET"]

    @settings(max_examples=12)
    @given(operation.as_strategy(generation_mode=mode))
    def check(case):
        case.call_and_validate(base_url=str(api.base_url), checks=[not_a_server_error])

    check()


ODD = st.sampled_from(
    [None, True, 0, -1, 1, 2**63, 1e18, -1e18, 1e100, -1e100, 5e-324, 0.5, "", "x", "\ud800", [], {}, [0.5], [1e-300],
     "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "2024-02-30", "2024-01-01T00:00:00.5Z"]
)  # fmt: skip


@settings(max_examples=250)
@given(data=st.data())
def test_a_valid_request_with_one_odd_value_is_answered_or_refused(api, data):
    """Bodies drawn from the schema alone seldom get past the checks on a model's names."""
    engine = data.draw(st.sampled_from(list(api.service.registry.models.engines.values())))
    route = data.draw(st.sampled_from(engine.routes))
    holder = body = api.get(f"/models/{engine.name}/example", params={"route": route}).json()
    key = data.draw(st.sampled_from([name for name in ROUTES[route][0].model_fields if name != "model"] + list(body)))
    while isinstance(inner := holder.get(key) if isinstance(holder, dict) else holder[key], dict | list) and inner:
        holder, key = inner, data.draw(st.sampled_from(list(inner) if isinstance(inner, dict) else [0, -1]))
    holder[key] = data.draw(ODD)
    reply = api.post(route, content=json.dumps(body))
    assert reply.status_code in (200, 404, 422)
    assert_described(REPLIES[route][0] if reply.is_success else Problem, reply)
