import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast_service.cache import replies
from eventcast_service.cache.memory import ENTRY_OVERHEAD, MemoryCache
from eventcast_service.decoding import peek_model
from tests.support.service import in_thread


def test_the_least_recently_used_go_first_and_all_expire():
    now = [0.0]
    cache = MemoryCache(3 * (ENTRY_OVERHEAD + 10), ttl=60, clock=lambda: now[0])
    for key in "aabc":
        cache.put(key, key.encode() * 10)
    assert cache.get("a") == b"a" * 10
    cache.put("d", b"d" * 10)
    now[0] = 59
    assert [key for key in "abcd" if cache.get(key)] == ["a", "c", "d"]
    now[0] = 60
    assert not any(map(cache.get, "abcd"))


def test_what_is_reused_and_what_is_not(monkeypatch):
    with in_thread() as api:

        def outcome(**options):
            return api.forecast(**options).headers["x-cache"]

        assert outcome(headers={"Cache-Control": "max-age=0, No-Store"}) == "bypass"
        assert [outcome(), outcome(), outcome(seed=1)] == ["miss", "hit", "miss"]
        assert outcome(headers={"Cache-Control": "no-store"}) == "bypass"
        assert [outcome(horizon=0), outcome(horizon=0)] == ["miss", "miss"]
        assert [api.metric("cache_requests_total", result=kind) for kind in ("hit", "miss", "bypass")] == [1, 4, 2]
        monkeypatch.setattr(replies, "build_id", lambda: "the same version, with other code")
        assert outcome() == "miss"


def test_the_cache_can_be_turned_off():
    with in_thread(cache_mb=0) as api:
        assert [api.forecast().headers["x-cache"] for _ in range(2)] == ["bypass", "bypass"]


TRICKY = st.lists(st.sampled_from(['"model"', "model", ":", '"', "\\", "x", "雨", " ", "\0"]), max_size=6).map("".join)


@given(model=st.none() | TRICKY, text=TRICKY, ascii_only=st.booleans(), indent=st.sampled_from([None, 1]))
def test_peeking_finds_the_model_that_parsing_does(model, text, ascii_only, indent):
    body = {"id": text, "thresholds": {text: [1], "model": [2]}, "events": [{"type": text}], "model": model}
    assert peek_model(json.dumps(body, ensure_ascii=ascii_only, indent=indent).encode()) == model


@pytest.mark.parametrize("body", [rb'{"mod\u0065l": "a"}', '{"model": "a"}'.encode("utf-16"), b'{"model": "\\q"}'])
def test_peeking_admits_when_it_cannot_tell(body):
    with pytest.raises(ValueError, match=r"escape|UTF-8"):
        peek_model(body)
