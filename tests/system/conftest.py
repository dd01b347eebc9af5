import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.system.harness import OFFLINE, PATIENCE, Site, find_chromium, require
from tests.system.hil_page import write_tank


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.close()


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    """The fopdt demo, running, shared by a module's tests."""
    site = Site(tmp_path_factory.mktemp("heater"))
    site.copy_demo("fopdt")
    try:
        site.start_both()
        site.wait_for_auto("TIC101")
        yield site
    finally:
        site.close()


@pytest.fixture(scope="module")
def browser():
    require(path := find_chromium(), "Chromium on PATH")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def page(browser):
    """Fails a test after which the console has anything but `page.expected`."""
    with browser.new_context() as context:
        page, complaints = context.new_page(), []
        page.expected = "^$"
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        yield page
    assert [text for text in complaints if not re.search(page.expected, text)] == []


@pytest.fixture
def tank(site):
    return write_tank(site)
