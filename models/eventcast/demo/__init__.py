"""The models that `eventcast serve` loads when it is given none. scripts/make_demo.py trains them."""

from pathlib import Path

DEFAULT = "airport"
BUNDLES = {name: Path(__file__).parent / name for name in (DEFAULT, "airport-departures", "airport-next", "shop")}
