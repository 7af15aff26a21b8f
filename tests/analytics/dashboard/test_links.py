"""In a browser: a link opens exactly the calls of its row."""

import re

from spancost import register_model
from tests.browser import card, cells, watched_page
from tests.dashboards import dashboard
from tests.support import App, chat


def test_each_rows_link_opens_as_many_calls_as_the_row_has(any_ledger, browser):
    register_model("gpt-4o-house", prices={"input": 1, "output": 1})
    register_model("gpt-4o-house", provider="openai", prices={"input": 2, "output": 2})
    app, text = App(ledger=any_ledger, estimate_usage=True), {"input.value": "Hello", "output.value": "Hi"}
    kinds = (
        chat(),
        chat(input=None, output=None),
        chat(input=None, output=None) | text,
        chat(input=-1),
        chat(input=5000),
        chat(input=5000, tier="gold"),
        chat("gpt-4o-house"),
        chat("gpt-4o-house", provider="openai"),
        chat("openai/gpt-4o", provider="openrouter"),
        chat("house"),
        chat(None),
        chat() | {"user.id": "(none)"},
    )
    for number, attributes in enumerate(kinds, 1):
        for _ in range(number):
            app.span(attributes)
    app.provider.shutdown()
    with dashboard(any_ledger) as serving:
        page, problems = watched_page(browser, 1200, serving.url)
        tables = [
            ("/?top=0", lambda title=title: card(page, title), -2)
            for title in ("Not in the total", "Estimated", "In doubt")
        ]
        tables += [
            (f"/explore?{each}", lambda: page.locator("#breakdown"), 4)
            for each in ("by=model", "by=user", "by=doubt&doubt=unknown_tier")
        ]
        for path, table, column in tables:
            page.goto(serving.url + path)
            rows = [
                (row.locator("a").first.get_attribute("href"), cells(row)) for row in table().locator("tbody tr").all()
            ]
            assert rows
            for link, row in rows:
                opened = serving.text(link)
                listed = opened.partition('id="calls"')[2].partition("</section>")[0].count("<tr>") - 1
                calls = int(re.search(r"in (\d+) calls?", opened)[1])
                assert (calls, listed) == (int(row[column]), min(calls, 25)), row
        page.goto(serving.url)
        doubts = {
            row[1].rpartition("(")[2][:-1]: row
            for row in map(cells, card(page, "In doubt").locator("tbody tr").all())
            if row[0] == "openai/gpt-4o"
        }
        assert (doubts["no_cache_count"][3], doubts["unknown_tier"][3]) == ("11", "6")
        assert ("no rates are known for the served tier" in doubts["unknown_tier"][1], doubts["unknown_tier"][2]) == (
            True,
            "add it to a price file",
        )
        assert [
            serving.report(each)["calls"] for each in ("doubt=no_cache_count", "doubt=unknown_tier", "estimated=true")
        ] == [11, 6, 3]
        assert problems == []
