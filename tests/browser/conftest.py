import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture
def page():
    """A tab of a real Chromium. An error that is left in `errors` fails the test."""
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        pytest.skip("these tests need Chromium on the PATH (on Debian: apt-get install chromium)")
    # For each test, since Playwright's event loop would get in the way of async tests.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        tab.errors = []
        tab.on("console", lambda line: line.type == "error" and tab.errors.append(line.text))
        tab.on("pageerror", lambda error: tab.errors.append(str(error)))
        yield tab
        browser.close()
    assert tab.errors == []
