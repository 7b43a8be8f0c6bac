"""The system's Chromium, headless, driven by Playwright."""

import io
import json
import os
import shutil
from contextlib import contextmanager

import pandas as pd
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
# Left alone, Chromium calls its maker's servers as it starts.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PATIENCE_MS = 120_000


def chromium_path():
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET, timeout=PATIENCE_MS)
        try:
            yield browser
        finally:
            browser.close()


def settle(page):
    """Wait until the page has the answer to everything that it was asked."""
    page.wait_for_selector('#app[aria-busy="false"]', state="attached", timeout=PATIENCE_MS)


def act(page, action, *arguments):
    getattr(page, action)(*arguments)
    settle(page)


def as_csv(content):
    return content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content


def upload(page, **files):
    """Frames or bytes, each as NAME.csv."""
    chosen = [{"name": f"{name}.csv", "mimeType": "", "buffer": as_csv(content)} for name, content in files.items()]
    act(page, "set_input_files", "#file", chosen)


def saved(page, action, *arguments):
    """The name and the content of the download that an action starts."""
    with page.expect_download() as started:
        getattr(page, action)(*arguments)
    name, text = started.value.suggested_filename, started.value.path().read_text(encoding="utf-8-sig")
    return name, json.loads(text) if name.endswith(".json") else pd.read_csv(io.StringIO(text))


def download(page, kind="json"):
    return saved(page, "click", f"#download-{kind}")[1]


def sent(page):
    """The request behind what is shown."""
    page.click("#copy-curl")
    return json.loads(page.input_value("#curl").splitlines()[-2])
