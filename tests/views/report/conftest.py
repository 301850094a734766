"""A browser, in which to drive the report as a user would."""

import pytest
from playwright.sync_api import sync_playwright

import d2dsim
from d2dsim.views.report import reporting

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def browser(tool):
    path = tool("chromium")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        yield chromium
        chromium.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Report on a trace and open the page, which must log nothing and ask for nothing."""
    page, troubles = browser.new_page(viewport={"width": 1300, "height": 1200}, offline=True), []
    out = tmp_path / "report.html"
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", troubles.append)
    page.on(
        "request", lambda r: r.url.startswith(("data:", out.as_uri())) or troubles.append(r.url)
    )

    def open_report(trace, **options):
        report = d2dsim.report(trace, out, **options)
        page.goto(out.as_uri())
        return page, report

    yield open_report
    page.close()
    assert troubles == []


@pytest.fixture
def no_figures(monkeypatch):
    """Figures take most of a report's time, and have tests of their own."""
    monkeypatch.setattr(reporting, "names_for", lambda header: [])
