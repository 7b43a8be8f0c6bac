"""Writes the tiny next-event bundles. Run from the project's root: python -m tests.bundles.make_simplex"""

from pathlib import Path

from eventcast.bundle.manifest import FORMAT_VERSION
from eventcast.families.simplex.settings import VARIANTS
from tests.support.logs import SMALL, machine, trained_on

if __name__ == "__main__":
    for family in VARIANTS:
        out = Path(__file__).parent / f"v{FORMAT_VERSION}" / family
        trained_on(out, machine(4000), family, SMALL | {"rounds": 30}, context=16)
