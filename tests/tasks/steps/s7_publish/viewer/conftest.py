import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.tasks.steps.s7_publish.viewer.editions import write_full_edition
from tests.tasks.steps.s7_publish.viewer.visit import Visit

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]


# Not for the whole session: Playwright keeps an event loop running in this thread, which Prefect would trip over.
@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def desktop(browser):
    return browser.new_context(viewport={"width": 1200, "height": 720}, reduced_motion="reduce")


@pytest.fixture(scope="session")
def full_edition(tmp_path_factory):
    return write_full_edition(tmp_path_factory.mktemp("full edition #1"))


@pytest.fixture
def open_page(browser, desktop):
    """Opens a folder's or an address's index.html. The test fails on a console error or a request outside it."""
    visits = []

    def start(root, fragment="", **device):
        page = browser.new_page(**device) if device else desktop.new_page()
        visits.append(Visit(page, root.as_uri() if isinstance(root, Path) else root))
        return visits[-1].go(fragment)

    yield start
    for visit in visits:
        visit.page.close()
        assert visit.errors == []
        assert [url for url in visit.requests if not url.startswith((visit.root_url, "data:", "blob:"))] == []
