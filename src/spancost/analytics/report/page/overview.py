"""What the overview shows, on the static page and in the dashboard."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from spancost.analytics.report import phrases, tables
from spancost.analytics.report.movers import movers_table
from spancost.analytics.report.page import charts
from spancost.analytics.report.page.templates import assets, environment
from spancost.analytics.report.query import OTHERS
from spancost.analytics.report.stacks import stacks
from spancost.analytics.report.summary import Summary
from spancost.support.display import Table


class Panel(NamedTuple):
    key: str
    chart: charts.Chart
    table: Table


def overview(summary: Summary, report: phrases.Document, keys: Sequence[str]) -> dict[str, Any]:
    if phrases.is_empty(report):
        return {"report": report}
    return {
        "report": report,
        "panels": [_panel(summary, report, key) for key in keys],
        "movers": movers_table(summary),
        "tokens": charts.tokens(report["over_time"]),
        "forecast": charts.forecast(report["forecast"]) if report["forecast"]["available"] else None,
    }


def render_page(summary: Summary, report: phrases.Document, title: str, prices_date: str, more: Sequence[Table]) -> str:
    """One file that needs no network."""
    parts = overview(summary, report, tables.keys_shown(report, keep_empty=bool(summary.query.by)))
    inline = assets() | ({"plotly.js": ""} if phrases.is_empty(report) else {})
    page: str = (
        environment()
        .get_template("static.html")
        .render(parts, title=title, prices_date=prices_date, assets=inline, more=more, view=None)
    )
    return page


def _panel(summary: Summary, report: phrases.Document, key: str) -> Panel:
    names = [line["name"] for line in report["breakdowns"][key] if line["name"] is not OTHERS][: len(charts.COLOURS)]
    series = stacks(summary.selection, report["over_time"], key, names)
    return Panel(key, charts.stacked(report, key, series), tables.breakdown(report, key))
