import re
from pathlib import Path

import pytest

from eventcast import InputError, limits
from eventcast_service.metrics import Metrics
from eventcast_service.settings import Settings, unknown_variables

OPERATIONS = Path(__file__).parents[2] / "docs" / "operations.md"


def test_flags_win_and_what_platforms_inject_is_harmless(monkeypatch):
    injected = {
        "PORT": "tcp://127.0.0.1:80",
        "SERVICE_HOST": "x",
        "REDIS_PORT_6379_TCP": "x",
        "REDIS_URL": "",
        "API_KEYS": "",
    }
    for name, value in (injected | {"WORKERS": "3", "HOST": "::1", "DEVICE": "CPU", "THREAD": "2"}).items():
        monkeypatch.setenv(f"EVENTCAST_{name}", value)
    found = Settings.read(workers=2, host=None)
    assert (found.port, found.workers, found.host, found.device) == (8000, 2, "::1", "cpu")
    assert (found.redis_url, found.api_keys) == (None, ())
    assert unknown_variables() == ["EVENTCAST_THREAD"]


@pytest.mark.parametrize(
    ("name", "value"), [("DEVICE", "gpu"), ("THREADS", "0"), ("CACHE_MB", "inf"), ("API_KEYS", " , ")]
)
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"EVENTCAST_{name}", value)
    with pytest.raises(InputError, match=f"^EVENTCAST_{name}: "):
        Settings.read()


def table_rows():
    """The second cell of each row of the operations page, by its first."""
    return dict(re.findall(r"^\| `(\w+)` \| (.*?) ?\|", OPERATIONS.read_text(), re.MULTILINE))


def test_the_operations_page_lists_every_setting_with_its_default():
    documented = {name: cell for name, cell in table_rows().items() if name.startswith("EVENTCAST_")}
    defaults = {f"EVENTCAST_{name.upper()}": field.default for name, field in Settings.model_fields.items()}
    assert documented == {name: "none" if value in (None, ()) else f"`{value}`" for name, value in defaults.items()}


def test_the_operations_page_lists_every_limit_with_its_value():
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert {name: float(table_rows().get(name, "0").replace(",", "")) for name in values} == values


def test_the_operations_page_lists_every_metric_with_its_kind():
    metrics = Metrics()
    metrics.redis_up()
    kinds = {family.name + "_total" * (family.type == "counter"): family.type for family in metrics.collect()}
    assert {name: cell for name, cell in table_rows().items() if name.startswith("eventcast_")} == kinds
