from pathlib import Path
from urllib.parse import urlsplit

import pytest

from eventcast_service.watch.file import read_watches
from tests.support.deploy import (
    ROOT,
    composed,
    image_environment,
    parse_command,
    read_yaml,
    settings_from,
)


def settings_of(service):
    return settings_from(image_environment(service["image"]) | service["environment"])


def host_path(service, inside):
    """The file of this repository that a container sees at a path."""
    [mount] = [mount for mount in service["volumes"] if Path(inside).is_relative_to(mount["target"])]
    return Path(mount["source"], Path(inside).relative_to(mount["target"]))


@pytest.mark.parametrize("overrides", [(), ("gpu", "models")])
def test_only_loopback_ports_are_published(overrides):
    published = {
        name: [(port["host_ip"], port["published"]) for port in service.get("ports", [])]
        for name, service in composed(*overrides).items()
    }
    assert published == {
        "eventcast": [("127.0.0.1", "8000")],
        "prometheus": [("127.0.0.1", "9090")],
        "grafana": [("127.0.0.1", "3000")],
        "redis": [],
    }


def test_only_the_override_asks_for_a_gpu():
    plain, gpu = composed()["eventcast"], composed("gpu")["eventcast"]
    assert "deploy" not in plain
    assert gpu["deploy"]["resources"]["reservations"]["devices"][0]["capabilities"] == ["gpu"]
    assert [settings_of(service).device for service in (plain, gpu)] == ["cpu", "cuda"]
    assert all(service["image"] == f"eventcast:{service['build']['target']}" for service in (plain, gpu))


def test_the_service_is_given_time_to_drain():
    service = composed()["eventcast"]
    settings = settings_of(service)
    assert int(service["stop_grace_period"].removesuffix("s")) > settings.drain_seconds + settings.shutdown_seconds


def test_each_container_finds_the_next():
    services = composed()
    settings = settings_of(services["eventcast"])
    [job] = read_yaml("monitoring/prometheus.yml")["scrape_configs"]
    [source] = read_yaml("monitoring/grafana/datasources.yml")["datasources"]
    links = {
        "eventcast": settings.redis_url.get_secret_value(),
        "prometheus": "//" + job["static_configs"][0]["targets"][0],
        "grafana": source["url"],
    }
    listening = {"redis": 6379, "eventcast": settings.port, "prometheus": services["prometheus"]["ports"][0]["target"]}
    for caller, address in zip(links, map(urlsplit, links.values()), strict=True):
        assert address.port == listening[address.hostname]
        assert services[caller]["networks"].keys() & services[address.hostname]["networks"].keys()
    assert services["eventcast"]["ports"][0]["target"] == settings.port


def test_prometheus_and_grafana_see_their_files():
    prometheus, grafana = composed()["prometheus"], composed()["grafana"]
    for rule_file in read_yaml(host_path(prometheus, "/etc/prometheus/prometheus.yml"))["rule_files"]:
        assert host_path(prometheus, f"/etc/prometheus/{rule_file}").is_file()
    assert read_yaml(host_path(grafana, "/etc/grafana/provisioning/datasources/eventcast.yml"))["datasources"]
    [provider] = read_yaml(host_path(grafana, "/etc/grafana/provisioning/dashboards/eventcast.yml"))["providers"]
    home = host_path(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert set(host_path(grafana, provider["options"]["path"]).iterdir()) == {home, home.with_name("forecasts.json")}


@pytest.mark.parametrize("overrides", [(), ("models",)])
def test_the_demo_watch_is_mounted_and_finds_prometheus(overrides):
    service, prometheus = composed(*overrides)["eventcast"], composed(*overrides)["prometheus"]
    [watch] = read_watches(host_path(service, settings_of(service).watch), ["auto"]).values()
    assert watch.prometheus.url == f"http://prometheus:{prometheus['ports'][0]['target']}"
    assert service["networks"].keys() & prometheus["networks"].keys()


def test_the_models_override_serves_the_mounted_folder():
    service = composed("gpu", "models")["eventcast"]
    [folder] = parse_command(service["command"])["paths"]
    assert host_path(service, folder) == ROOT / "bundles"
