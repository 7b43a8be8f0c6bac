"""The built wheel, away from the checkout and with no PyTorch."""

import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import pytest

from tests.support import service

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_it_holds_four_packages_and_a_demo_under_3_mb(unpacked):
    packages = {path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"eventcast", "eventcast_cli", "eventcast_service", "eventcast_training"}
    assert sum(path.stat().st_size for path in (unpacked / "eventcast" / "demo").rglob("*")) < 3_000_000
    assert (unpacked / "eventcast" / "probe.onnx").exists()
    assert (unpacked / "eventcast" / "evaluation" / "report.html").exists()


def test_it_serves_the_demo_and_the_page(unpacked, monkeypatch):
    program = (
        f"import sys; sys.path.insert(0, {str(unpacked)!r}); sys.modules.update(torch=None, onnx=None);"
        "import eventcast; assert eventcast.__file__.startswith(sys.path[0]);"
        "from eventcast_cli.main import main; main()"
    )
    monkeypatch.setattr(service, "SERVE", [sys.executable, "-c", program, "serve"])
    with service.serving() as server, httpx.Client(base_url=server.url) as client:
        example = client.get("/models/airport/example").json()
        del example["model"]
        reply = client.post("/forecast", json=example).json()
        assert (reply["model"]["name"], reply["warnings"]) == ("airport", [])
        assert len(reply["series"]["values"]["delay"]["mean"]) == 24
        assert [client.get(path).status_code for path in ("/", "/docs")] == [200, 200]
