import os

import pytest

from tests.support.browser import PATIENCE_MS, chromium, chromium_path, settle


@pytest.fixture(scope="module")
def browser():
    if chromium_path() is None:
        reason = "no Chromium or Chrome on PATH; install one, or set CHROMIUM to its path"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens an address. Any script error, policy violation or request to another origin then fails the test."""
    contexts, faults = [], []

    def visit(url, path="/", **options):
        # Far from every clock in the data, so that a time shifted into the browser's zone would show.
        contexts.append(browser.new_context(timezone_id="Pacific/Chatham", **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: refusal(message) or faults.append(message.text))
        page.on("request", lambda sent: sent.url.startswith((f"{url}/", "data:")) or faults.append(sent.url))
        page.goto(url + path)
        if path == "/":
            settle(page)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def refusal(message):
    """Chromium logs each refusal, and the tests ask for some. Its advice on forms is no error either."""
    statuses = (401, 413, 422, 503)
    return message.type == "verbose" or any(f"status of {status}" in message.text for status in statuses)
