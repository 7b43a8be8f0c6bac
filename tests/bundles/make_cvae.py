"""Writes the tiny `rnn-ode` and `vsmhn` bundles. Run from the project's root: python -m tests.bundles.make_cvae"""

from pathlib import Path

from eventcast.bundle.manifest import FORMAT_VERSION
from tests.support.worlds import plant, trained

if __name__ == "__main__":
    for family in ("rnn-ode", "vsmhn"):
        trained(Path(__file__).parent / f"v{FORMAT_VERSION}" / family, *plant(), family=family, context=48, horizon=6)
