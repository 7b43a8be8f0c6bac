import shutil
from pathlib import Path

import pytest

import eventcast
from eventcast.build import build_id, source_digest

ROOT = Path(__file__).parents[2]
PACKAGES = ["models/eventcast", "training/eventcast_training", "service/eventcast_service", "cli/eventcast_cli"]


def test_the_id_covers_the_version_and_all_four_packages():
    assert build_id() == f"{eventcast.__version__}+{source_digest(ROOT / folder for folder in PACKAGES)}"


@pytest.mark.parametrize(
    ("change", "differs"),
    [
        (lambda package: (package / "inner/a.py").write_text("LAGS = 4"), True),
        (lambda package: (package / "inner/a.py").rename(package / "a.py"), True),
        (lambda package: (package / "b.py").touch(), True),
        (lambda package: (package / "inner/a.pyc").touch(), False),
    ],
)
def test_the_digest_follows_the_code_and_not_its_place(tmp_path, change, differs):
    here, there = tmp_path / "here/package", tmp_path / "there/package"
    (here / "inner").mkdir(parents=True)
    (here / "inner/a.py").write_text("LAGS = 3")
    shutil.copytree(here, there)
    change(there)
    assert (source_digest([here]) != source_digest([there])) == differs
