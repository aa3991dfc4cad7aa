import shutil

import pytest


@pytest.fixture
def browser(request):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if request.config.getoption("--need-browser") else pytest.skip)(
            "install chromium"
        )
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    return browser.new_page(offline=True, viewport={"width": 1366, "height": 768})
