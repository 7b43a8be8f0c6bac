"""Writes the tiny `dualtpp` bundle. Run from the project's root: python -m tests.bundles.make_dualtpp"""

from pathlib import Path

from eventcast.bundle.manifest import FORMAT_VERSION
from tests.support.dualtpp import model_of, shop

if __name__ == "__main__":
    model_of(Path(__file__).parent / f"v{FORMAT_VERSION}" / "dualtpp", shop())
