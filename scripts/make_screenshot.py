"""Writes docs/images/page.png from the demo. Run from the project's root: python -m scripts.make_screenshot"""

import io
from pathlib import Path

from PIL import Image

from tests.support.browser import chromium, settle
from tests.support.service import serving

MOST_BYTES = 200_000

if __name__ == "__main__":
    with serving() as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 800}, device_scale_factor=1.5)
        page.goto(server.url)
        settle(page)
        picture = Image.open(io.BytesIO(page.screenshot(full_page=True)))
    path = Path(__file__).parents[1] / "docs" / "images" / "page.png"
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
    if (size := path.stat().st_size) > MOST_BYTES:
        raise SystemExit(f"{path} has {size:,} bytes, and should stay under {MOST_BYTES:,}")
