"""The examples in the README and the walk-through, run as a reader would, and the links between the pages."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.service import serving
from tests.support.worlds import plant

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"


def follow(page, folder):
    """Run the `sh` and `python` blocks in order, on a free port and with little time to train. Gives their output."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    output, url = [], None
    with ExitStack() as servers:
        for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
            if served := re.search(r"^(?:make|\S*eventcast) serve([^#\n]*?)(?:--port 8000)? *(?:#.*)?$", block, re.M):
                block = block[: served.start()]
            block = re.sub(r"(?m)^make .*|\.venv/bin/| --max-minutes \d+", "", block).replace(ADDRESS, url or "")
            block = block.replace("eventcast train", "eventcast train --max-minutes 0.05")
            command = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
            result = subprocess.run(
                [*command, "-c", block], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert result.returncode == 0, f"{block}\n{result.stdout}\n{result.stderr}"
            output.append(result.stdout)
            if served:
                url = servers.enter_context(serving(*(folder / path for path in shlex.split(served[1])))).url
    return "".join(output)


def test_the_readme(tmp_path):
    for name, table in zip(("series", "events"), plant(10), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    output = follow(ROOT / "README.md", tmp_path)
    assert '"name":"airport"' in output
    assert (tmp_path / "bundles" / "mine" / "manifest.json").exists()


def test_the_walk_through(tmp_path):
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    output = follow(ROOT / "docs" / "walkthrough.md", tmp_path)
    assert '"any_step"' in output
    assert 'eventcast_requests_total{model="newark",route="/forecast",status="200"} 2.0' in output
    assert "flatter the model" not in output
    assert all((tmp_path / name).stat().st_size for name in ("report.html", "forecast.png", "forecast.csv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_setting_of_the_joint_families_is_described():
    from eventcast.families.joint.settings import Settings

    text = (ROOT / "docs" / "training.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}" not in text] == []
