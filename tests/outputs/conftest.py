import shutil
from contextlib import ExitStack

import pytest


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium."""
    executable = shutil.which("chromium")
    if executable is None:
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable)
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """``open_page(path, width=1200, height=800)`` gives a Playwright page showing a saved file.

    The test fails if the page logs an error or asks for anything but that file. Such requests are
    stopped before they leave, except those to `allow`, the address of the test's own server.
    """
    faults = []

    def opened(path, *, width=1200, height=800, allow=None):
        address = path.resolve().as_uri()
        permitted = (address, "data:", "blob:", "about:", *([allow] if allow else []))

        def screen(route):
            if route.request.url.startswith(permitted):
                route.continue_()
            else:
                faults.append(f"request for {route.request.url}")
                route.abort()

        context = contexts.enter_context(
            browser.new_context(viewport={"width": width, "height": height})
        )
        context.route("**/*", screen)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.goto(address)
        return page

    with ExitStack() as contexts:
        yield opened
    assert faults == []
