"""The first page, and the report as JSON."""

from typing import Any

from spancost.analytics.bills.reconciling.result import Days, reconcile
from spancost.analytics.bills.reconciling.tables import section
from spancost.analytics.dashboard.budget_states import budget_states
from spancost.analytics.dashboard.site import Site
from spancost.analytics.dashboard.view import View
from spancost.analytics.report.breakdowns import keys_with_values
from spancost.analytics.report.page.overview import overview
from spancost.analytics.report.summary import Summary
from spancost.controls.budgets.scopes import is_attribute


def page(site: Site, view: View) -> dict[str, Any]:
    query = view.query()
    query.by = query.by[-1:] or ["model"]
    budgets = site.follower.budgets.known
    if query.budget is None and not (query.where or query.exact):
        overall = (each for each in budgets if each.settings.period == "month" and not each.settings.scopes)
        query.budget = min((each.limits.of("").usd for each in overall), default=None)
    carried = [scope for each in budgets for scope in each.settings.scopes if is_attribute(scope)]
    with site.summary(query, carried) as (summary, warnings):
        keys = dict.fromkeys([*keys_with_values(summary.selection), *query.by])
        more = [budget_states(summary.selection.engine, budgets)]
        more += map(section, _against_bills(site, summary).values())
        document = summary.document(warnings)
        return overview(summary, document, query.by) | {"keys": keys, "more": more, "warnings": document["warnings"]}


def report(site: Site, view: View) -> dict[str, Any]:
    with site.summary(view.query()) as (summary, warnings):
        return summary.document(warnings) | _against_bills(site, summary)


def _against_bills(site: Site, summary: Summary) -> dict[str, Any]:
    """A bill knows nothing of our filters, so only the period counts."""
    engine, days = summary.selection.engine, Days(summary.query.since, summary.query.until)
    return {"reconciliation": reconcile(engine, site.bills, days, site.prices.catalog)} if site.bills else {}
