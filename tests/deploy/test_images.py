import os
import re
import tomllib
from importlib import metadata
from unittest import mock

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.deploy import ROOT, image_environment, read_yaml, run, settings_from, stage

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
    assert re.findall(r"--requirement (\w+)\.txt", str(stage(source))) == ["serve", "sql", *extras]
    assert set(extras) <= set(PROJECT["project"]["optional-dependencies"])


@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_a_plain_install_takes_the_runtime_that_other_libraries_do_in_a_version_for_the_machine(system, machine):
    def runtimes(lines):
        needs = [Requirement(line) for line in lines if line.startswith("onnxruntime")]
        return [need for need in needs if need.marker.evaluate({"sys_platform": system, "platform_machine": machine})]

    [need], pin = (
        runtimes(PROJECT["project"]["dependencies"]),
        runtimes((ROOT / "constraints.txt").read_text().splitlines())[0],
    )
    assert (need.name, pin.name) == ("onnxruntime", "onnxruntime")
    assert ("1.23.2" in pin.specifier) == ((system, machine) == ("darwin", "x86_64"))  # the last for Intel Macs


def test_the_build_context_holds_every_package():
    kept = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert kept == {*packages, PROJECT["project"]["readme"], "LICENSE", "pyproject.toml", "constraints.txt"}


def test_every_install_in_an_image_is_locked():
    installs = re.findall(r"pip install .*", (ROOT / "Dockerfile").read_text())
    unlocked = [line for line in installs if "--constraint constraints.txt" not in line]
    assert unlocked == ["pip install --no-cache-dir --no-deps --no-build-isolation --root /package ."]


def test_the_lock_pins_every_library_and_names_no_index():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = [Requirement(line) for line in lines]  # an option, such as an index's address, does not parse
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in pins)
    locked = {pin.name: str(pin.specifier)[2:] for pin in pins if not pin.marker or pin.marker.evaluate()}
    project = PROJECT["project"]
    groups = [PROJECT["build-system"]["requires"], project["dependencies"], *project["optional-dependencies"].values()]
    wanted = [line for group in groups for line in group]
    wanted += [line for found in metadata.distributions() if is_locked(found, locked) for line in found.requires or ()]
    needs = [need for need in map(Requirement, wanted) if not need.marker or need.marker.evaluate({"extra": ""})]
    unmet = [need for need in needs if not need.specifier.contains(locked.get(canonicalize_name(need.name), "0"), True)]
    absent = [need for need in needs if canonicalize_name(need.name) not in locked]
    assert unmet + absent == [], "run `make lock`"


def is_locked(distribution, locked):
    return locked.get(canonicalize_name(distribution.name)) == distribution.version.partition("+")[0]


def test_the_training_image_needs_no_compiler():
    """Asks PyTorch itself, so that a renamed variable is noticed."""
    from torch._native.common_utils import check_native_jit_disabled

    with mock.patch.dict(os.environ, image_environment("train"), clear=True):
        assert check_native_jit_disabled.__wrapped__()


def test_the_workflow_is_valid_and_calls_the_same_script():
    run("check-jsonschema", "--builtin-schema=vendor.github-workflows", ".github/workflows/ci.yml")
    assert read_yaml(".github/workflows/ci.yml")["jobs"]["test"]["steps"][-1] == {"run": "bash .ci/run"}
