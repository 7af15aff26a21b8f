import pytest

from tests.browser import NASTY, ledger_of, watched_page
from tests.dashboards import dashboard
from tests.support import App, chat

CUT_TABLES = """[...document.querySelectorAll('.scroll:has(td:nth-child(6)), .arithmetic .scroll')]
    .filter(each => each.scrollWidth > each.clientWidth).map(each => each.innerText)"""


@pytest.mark.parametrize(
    ("data", "width"), [("nasty names", 1200), ("nasty names", 360), ("month", 360), ("one call", 1200), ("none", 360)]
)
def test_clicking_through_every_view(browser, data, width, tmp_path):
    with dashboard(ledger_of(data, tmp_path / "costs.db"), "--title", NASTY[0]) as serving:
        page, problems = watched_page(browser, width, serving.url)

        def go(link):
            with page.expect_navigation():
                link.click()
            assert page.evaluate("[document.documentElement.scrollWidth, window.ran]") == [width, None], page.url
            assert page.locator("[data-figure]:not(.js-plotly-plot), .warning").count() == 0, page.url
            if data == "month":  # a number that is cut off at a table's edge reads as another
                assert page.evaluate(CUT_TABLES) == [], page.url

        page.goto(serving.url)
        assert page.inner_text("nav b") == NASTY[0]
        go(page.get_by_role("link", name="Explore"))
        if data != "none":
            go(page.get_by_role("link", name="Overview"))
            go(page.get_by_role("link", name="user", exact=True))
            # On a phone's width once is enough: each name must lead to its own calls.
            for at in range(len(NASTY) if data == "nasty names" and width > 360 else 1):
                page.goto(f"{serving.url}/?by=user")
                name = (link := page.locator(".panel td a").nth(at)).inner_text()
                go(link)
                assert page.inner_text(".chips").startswith(f"user={name}")
                assert page.locator("#breakdown tbody tr").count() > 0
            for name in ("Median", "per trace"):
                go(page.locator("#breakdown").get_by_role("link", name=name))
            go(page.locator(".chips a"))
            assert page.url == f"{serving.url}/explore?by=project&sort=median&order=desc&per=trace"
            with page.expect_download() as saving:
                page.get_by_text("Download CSV").click()
            assert saving.value.path().read_text("utf-8-sig").startswith("project,cost_usd")
            go(page.get_by_role("link", name="open", exact=True).first)
            assert "per million" in page.inner_text(".arithmetic")
            go(page.get_by_role("link", name="its prices").first)
        go(page.get_by_role("link", name="Models"))
        page.get_by_label("Name").fill("gpt-4o-mini")
        go(page.get_by_role("button", name="Search"))
        page.get_by_label("Compare openai/gpt-4o-mini", exact=True).check()
        go(page.get_by_role("button", name="Compare"))
        assert page.url == f"{serving.url}/models?q=gpt-4o-mini&pick=openai%2Fgpt-4o-mini"
        go(page.locator("#picked td a"))
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.get_by_role("button", name="Copy").click()
        page.wait_for_selector("text=Copied")
        assert ("model: gpt-4o-mini" in page.evaluate("navigator.clipboard.readText()"), problems) == (True, [])


def test_an_open_page_follows_and_keeps_what_is_typed(browser, tmp_path):
    app = App(ledger=tmp_path / "costs.db")
    with dashboard(tmp_path / "costs.db") as serving:
        page, problems = watched_page(browser, 1200, serving.url)
        page.goto(serving.url)
        page.get_by_label("Filter").fill("user=half")
        for total in ("$0.0035", "$0.007"):
            app.span(chat())
            page.wait_for_selector(f".figure >> text='{total}'")
        page.wait_for_selector(".panel .js-plotly-plot")
        assert (page.get_by_label("Filter").input_value(), problems) == ("user=half", [])
    page.wait_for_selector("#offline")
