"""Writes the page's two pictures in docs/images. Run from the project's root: python -m scripts.make_screenshot"""

import io
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page

from tests.support.browser import act, chromium, settle, upload
from tests.support.service import serving
from tests.support.shop import PROMOTIONS, sales

MOST_BYTES = 200_000


def save(page: Page, name: str) -> None:
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True)))
    path = Path(__file__).parents[1] / "docs" / "images" / name
    # Each colour goes to the mean of those that it stands for, or the large pale areas would be tinted.
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=10**6).save(path, optimize=True)
    if (size := path.stat().st_size) > MOST_BYTES:
        raise SystemExit(f"{path} has {size:,} bytes, and should stay under {MOST_BYTES:,}")


if __name__ == "__main__":
    with serving() as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 800}, device_scale_factor=1.5)
        page.goto(server.url)
        settle(page)
        save(page, "page.png")
        upload(page, sales=sales(), promotions=PROMOTIONS)
        page.fill("#event-time", "2025-01-13")
        act(page, "click", "#event-save")
        save(page, "page-files.png")
