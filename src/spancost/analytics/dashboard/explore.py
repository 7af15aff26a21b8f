"""One breakdown in depth, as a page or as CSV."""

import csv
import io
from typing import Any

from spancost.analytics.dashboard.comparisons import against_latency, months_by_project
from spancost.analytics.dashboard.site import Site
from spancost.analytics.dashboard.unit_costs import ORDERS, UNITS, Order, UnitCost, is_compared, lines
from spancost.analytics.dashboard.view import REPORT_PARAMETERS, View
from spancost.analytics.report import phrases, tables
from spancost.analytics.report.breakdowns import keys_with_values
from spancost.analytics.report.cells import Money, Name, Tokens
from spancost.analytics.report.most_expensive import top_calls, top_traces
from spancost.analytics.report.query import CALENDAR, OTHERS, TOKEN_TYPE, Query
from spancost.analytics.report.spreadsheet import name_cell
from spancost.analytics.report.summary import Summary
from spancost.analytics.report.sums import NANOS
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table, exact_usd, inert

PARAMETERS = (*REPORT_PARAMETERS, "per", "sort", "order")
_SHOWN, _MAX_SHOWN, _MAX_DOWNLOADED = 25, 1000, 1_000_000


def page(site: Site, view: View) -> dict[str, Any]:
    query, unit, order = _asked(view)
    most = min(query.top or _MAX_SHOWN, _MAX_SHOWN) if view.get("top") else _SHOWN
    with site.summary(query) as (summary, warnings):
        selection, (key,) = summary.selection, query.by
        warnings += summary.comparison.warnings * is_compared(summary, key)
        if not (found := lines(summary, key, unit, order, most + 1)):
            return {"warnings": warnings, "table": None}
        shown = found if len(found) <= most else [*found[:most], _rest(summary, key, found[:most])]
        table, sorts = _breakdown(summary, key, unit, shown), ("name", "cost", "", *list(ORDERS)[2:])
        return {
            "warnings": warnings,
            "key": key,
            "keys": dict.fromkeys([*keys_with_values(selection), "day", "month", "trace", "doubt", "estimated", key]),
            "unit": unit,
            "units": UNITS,
            "table": table,
            "sorts": [sort_link(view, each, order) for each in sorts],
            "more": view.replace(top=str(min(4 * most, _MAX_SHOWN))) if most < _MAX_SHOWN else None,
            "has_more": len(found) > most,
            "cut": f"The table is cut at {most:,} rows. The CSV has the rest." * (len(found) > most == _MAX_SHOWN),
            "unit_costs": _unit_costs(summary),
            "latency": list(filter(None, (against_latency(selection, each) for each in ("model", "prompt_version")))),
            "months": months_by_project(selection),
            "calls": _calls(summary, most),
            "most_expensive": top_traces(selection, 10),
        }


def download(site: Site, view: View) -> str:
    query, unit, order = _asked(view)
    writer = csv.writer(file := io.StringIO(), lineterminator="\n")
    per_unit = (f"{measure}_usd_per_{unit}" for measure in UnitCost._fields[-3:])
    writer.writerow((inert(query.by[0]), "cost_usd", "calls", "unpriced_calls", "tokens", "change_usd", *per_unit))
    with site.summary(query) as (summary, _):
        for line in lines(summary, query.by[0], unit, order, _MAX_DOWNLOADED):
            amounts = ("" if each is None else exact_usd(round(each)) for each in line[5:])
            writer.writerow(
                (
                    name_cell(query.by[0], line.name),
                    exact_usd(line.cost),
                    line.calls,
                    line.unpriced,
                    line.tokens,
                    *amounts,
                )
            )
    return file.getvalue()


def sort_link(view: View, column: str, order: Order, starts_rising: bool = False) -> tuple[str, str]:
    """And an arrow, if the table is sorted by that column."""
    if column != order.by:
        return column and view.replace(sort=column, order="asc" if starts_rising or column == "name" else "desc"), ""
    return view.replace(sort=column, order="desc" if order.is_rising else "asc"), " ▲" if order.is_rising else " ▼"


def _asked(view: View) -> tuple[Query, str, Order]:
    query = view.query()
    query.by = query.by[-1:] or ["model"]
    order = Order(view.choice("sort", ORDERS), view.choice("order", ("desc", "asc")) == "asc")
    return query, view.choice("per", UNITS), order


def _rest(summary: Summary, key: str, shown: list[UnitCost]) -> UnitCost:
    """So that the columns add up."""
    nanos, calls, unpriced, *tokens = summary.total
    change = None
    if is_compared(summary, key):
        sql = f"SELECT sum(later - earlier) FROM {summary.comparison.by_name(repr(''))}"
        change = summary.selection.totals(sql)[0] - sum(line.change or 0 for line in shown)
    return UnitCost(
        OTHERS,
        nanos - sum(line.cost for line in shown),
        None if key == TOKEN_TYPE else calls - sum(line.calls or 0 for line in shown),
        max(unpriced - sum(line.unpriced for line in shown), 0),
        sum(tokens) - sum(line.tokens for line in shown),
        change,
    )


def _breakdown(summary: Summary, key: str, unit: str, found: list[UnitCost]) -> Table:
    total = summary.total[NANOS]
    rows = [
        (
            Name(key, line.name),
            Money(None if line.unpriced and not line.cost else line.cost / NANOS_PER_USD),
            phrases.share(None if line.unpriced and not line.cost else line.cost, total),
            _money(line.change if line.change or line.cost else None, "+"),
            "-" if line.calls is None else f"{line.calls:,}",
            Tokens(line.tokens),
            *map(_money, line[-3:]),
        )
        for line in found
    ]
    headings = (phrases.capital(phrases.title_of(key)), "Cost", "Share", "Change", "Calls", "Tokens")
    note = f"The change is for {summary.comparison.words}." * is_compared(summary, key)
    if key in CALENDAR:
        note = f"The change is on the {key} before, or on the same part of it. A dash means that it is not known."
    bars = [line.cost / (total or 1) for line in found]
    return Table("", (*headings, f"Per {unit}", "Median", "95th"), rows, note, bars=bars)


def _calls(summary: Summary, most: int) -> Table:
    """Those with no cost too, so that any filter's calls can be listed."""
    found = top_calls(summary.selection, most + 1, "1 = 1")
    note = f"The {most:,} most expensive are shown." * (len(found) > most)
    return tables.calls("Calls", found[:most])._replace(note=note)


def _unit_costs(summary: Summary) -> Table:
    columns = [map(_money, line[-3:]) for unit in UNITS for line in lines(summary, None, unit, Order(), 1)]
    rows = list(zip(("Mean", "Median", "95th percentile"), *columns, strict=True))
    nanos, calls, unpriced, *_ = summary.total
    title = f"{Money(None if unpriced and not nanos else nanos / NANOS_PER_USD)} in {phrases.count(calls, 'call')}"
    title += f", with {unpriced:,} unpriced" * bool(unpriced)
    return Table(
        title, ("Cost", *(f"Per {unit}" for unit in UNITS)), rows, "Of the calls, users and traces that have a cost."
    )


def _money(nanos: float | None, plus: str = "") -> str:
    return "-" if nanos is None else Money(nanos / NANOS_PER_USD, plus)
