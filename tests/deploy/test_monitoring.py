import re

import pytest

from eventcast_service.metrics import Metrics
from eventcast_service.settings import PREFIX, Settings
from eventcast_service.watch.gauges import GAUGES
from tests.support.deploy import ROOT, dashboard, read_yaml, rules, run

MANUAL = [ROOT / "docs/deployment.md", ROOT / "docs/watches.md"]
FILES = [*MANUAL, ROOT / "Dockerfile", *ROOT.glob("docker-compose*.yml")]
FILES += [path for folder in ("k8s", "monitoring") for path in (ROOT / folder).rglob("*") if path.is_file()]
DASHBOARDS = [path.stem for path in sorted((ROOT / "monitoring/grafana/dashboards").iterdir())]
RULE_TESTS = sorted((ROOT / "monitoring").glob("*.test.yml"))
ALERTS = {rule["alert"] for rule in rules() if "alert" in rule}


def named_in_files(pattern):
    return {name for path in FILES for name in re.findall(pattern, path.read_text())}


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests():
    run("promtool", "check", "config", "monitoring/prometheus.yml")
    run("promtool", "test", "rules", *RULE_TESTS)


def test_every_alert_is_shown_firing_and_is_in_the_manual():
    tests = [test for path in RULE_TESTS for test in read_yaml(path)["tests"]]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == ALERTS
    assert set(re.findall(r"`(Eventcast[A-Z]\w+)`", "".join(page.read_text() for page in MANUAL))) == ALERTS


def test_the_retention_that_the_manual_asks_for_covers_every_rule():
    [kept] = named_in_files(r"retention: (\d+)d")
    assert int(kept) > max(int(days) for rule in rules() for days in re.findall(r"\[(\d+)d\]", rule["expr"]))


def test_every_setting_named_exists():
    assert named_in_files(rf"{PREFIX}[A-Z_]+") <= {PREFIX + name.upper() for name in Settings.model_fields}


def test_every_metric_named_exists_and_every_metric_is_on_the_dashboard():
    metrics = Metrics()
    metrics.redis_up()
    pattern = r"(?<![:\w])(eventcast_\w+?)(?:_total|_bucket|_sum|_count)?\b"
    families = {family.name for family in metrics.collect()} | {f"eventcast_watch_{name}" for name in GAUGES}
    assert named_in_files(pattern) == families
    assert set(re.findall(pattern, str([*map(dashboard, DASHBOARDS)]))) == families


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_have_their_own_ids_and_places(name):
    panels = dashboard(name)["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    places = [panel["gridPos"] for panel in panels]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(set(cells)) == len(cells)
    assert max(cells)[0] < 24
