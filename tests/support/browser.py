"""Headless Chromium, with a record of every error and request of a page."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from support import system_tool

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def chromium():
    program = system_tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def visiting(browser, address, phone=False):
    """The page once it is drawn. Afterwards it must have raised no error, and asked nobody else for anything."""
    viewport = {"width": 390, "height": 844} if phone else {"width": 1240, "height": 900}
    with browser.new_context(viewport=viewport, has_touch=phone, is_mobile=phone) as context:
        page, complaints, requests = context.new_page(), [], []
        page.set_default_timeout(90_000)
        page.on("console", lambda m: complaints.append(m.text) if m.type in ("error", "warning") else None)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.wait_for_selector("body[data-drawn]", state="attached")
        yield page
        assert complaints == []
        assert [url for url in requests if not url.startswith((address, "data:", "blob:"))] == []


def lines_drawn(page, figure):
    """How many of a figure's traces have a line of some length on the screen."""
    return page.locator(f"#{figure} .scatterlayer .trace").evaluate_all(
        "all => all.filter(t => [...t.querySelectorAll('.js-line')].some(l => l.getTotalLength() > 5)).length"
    )


def axis_range(page, figure, axis="xaxis"):
    return page.locator(f"#{figure} .chart").evaluate(f"chart => chart.layout.{axis}.range")
