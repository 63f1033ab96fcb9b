"""The order of the tests, and the browser that those of the site and the labs share."""

import os
import re
import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    # No host name resolves, so a page that asks for the outside fails here as it would offline.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
SLOW = re.compile(
    "site|regression|kernel|clustering|inference|breakdown|leverage|snippets|categories|packaging|dask"
)


def pytest_collection_modifyitems(items):
    """Slow files first, so that parallel workers finish together."""
    items.sort(key=lambda item: not SLOW.search(item.path.stem))


@pytest.fixture(scope="module")
def browser():
    """Headless chromium from PATH. Without one the test is skipped, except in CI."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("this test needs chromium on PATH (on Debian: apt-get install chromium)")
    from playwright.sync_api import sync_playwright

    # Module scope: Playwright keeps an event loop running, which other tests must not inherit.
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A fresh tab. Serve its pages on 127.0.0.1."""
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    yield context.new_page()
    context.close()
