import re
import tomllib

import pytest

from tests.support.deploy import ROOT, image_environment, run, settings_from, stage

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_hadolint_finds_nothing():
    run("hadolint", "--failure-threshold=style", "Dockerfile")


@pytest.mark.parametrize("target", ["cpu", "gpu", "train"])
def test_an_image_ends_as_a_numbered_user(target):
    # Kubernetes' runAsNonRoot refuses a user that is given by name.
    assert dict(stage(target))["USER"] == "10001:10001"


@pytest.mark.parametrize(("target", "device"), [("cpu", "cpu"), ("gpu", "cuda")])
def test_a_serving_image_listens_on_the_port_it_exposes(target, device):
    settings = settings_from(image_environment(target))
    assert (settings.host, settings.port, settings.device) == ("0.0.0.0", int(dict(stage(target))["EXPOSE"]), device)


def test_a_build_without_a_target_gives_the_cpu_image():
    assert re.findall(r"^FROM \S+ AS (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[-1] == "cpu"


@pytest.mark.parametrize(("target", "extras"), [("cpu", []), ("gpu", ["cuda"]), ("train", ["train"])])
def test_an_image_gets_only_its_own_libraries(target, extras):
    [source] = re.findall(r"--from=(\w+-libraries)", str(stage(target)))
    assert re.findall(r"--requirement (\w+)\.txt", str(stage(source))) == ["serve", *extras]
    assert set(extras) <= set(PROJECT["project"]["optional-dependencies"])


def test_the_build_context_holds_every_package():
    kept = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert kept == {*packages, PROJECT["project"]["readme"], "LICENSE", "pyproject.toml", "constraints.txt"}
