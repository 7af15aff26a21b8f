"""In a browser: budgets show as they stand."""

import time

from spancost import Budget, attribute_to
from tests.browser import card, cells, go, watched_page
from tests.controls.budgets.spending import Tenants
from tests.dashboards import dashboard
from tests.support import NOON, cli


def test_budgets_show_each_accounts_own_limit_and_follow_changes(browser, tmp_path, write):
    plans = Budget(1, name="plans", per="tenant", period="month", only={"plan": "paid"}, limits={"acme": 500})
    with Tenants(plans, ledger=(ledger := tmp_path / "costs.db")) as app:
        for tenant, usd in (("acme", 100.0), *((f"t{number:02}", 1.0) for number in range(12))):
            app.spend(usd, tenant, plan="paid")
        app.spend(7.0, "t00", plan="trial")
        with attribute_to(attributes={"tenant": "t00", "plan": "paid"}):
            for days in (-40, 0.01):
                app.span({"llm.cost.total": 50.0}, at=(time.time_ns() - NOON) / 1e6 + days * 86_400_000)
    file = write("b.yaml", "budgets: [{name: watch, limit: 10}]")
    with dashboard(ledger, "--budgets", file) as serving:
        page, problems = watched_page(browser, 1200, serving.url)
        page.goto(f"{serving.url}/?min_cost=60")
        rows = [cells(row) for row in card(page, "Budgets").locator("tbody tr").all()]
        assert rows[:2] == [
            ["watch (alerts only)", "", "over limit", "$169.00", "$10.00"],
            ["plans", "t00", "block", "$1.00", "$1.00"],
        ]
        assert rows[-1] == ["plans", "3 more accounts", "2 block", "$102.00", ""]
        cli("budgets", "set-limit", ledger, "acme", "100")
        cli("budgets", "set-limit", ledger, "t01", "0.5")
        page.wait_for_selector("tr:has-text('acme') >> .badge.block")
        write("b.yaml", "budgets: [{name: watch, limit: 1000}]")
        colours = [
            page.locator(each).first.evaluate("e => getComputedStyle(e).backgroundColor")
            for each in (".badge.block", ".badge.allow")
        ]
        assert colours[0] != colours[1]
        write("b.yaml", "budgets: [")
        page.wait_for_selector(".warning:has-text('last good budgets')")
        assert "$1,000.00" in card(page, "Budgets").inner_text()
        go(page, page.get_by_role("link", name="t00", exact=True).first)
        assert ("$1.00 in 0 calls" in page.inner_text("#view"), page.locator("#calls tbody tr").count()) == (True, 1)
        assert problems == []
