"""`spancost report`"""

import os
import sys
from contextlib import ExitStack, closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spancost.analytics.report import phrases, tables
from spancost.analytics.report.query import BUILT_IN_KEYS, filters_of, keys_of, query_for
from spancost.cli.numbers import count_option, usd_option
from spancost.cli.shared import (
    Bills,
    Carry,
    EstimateUsage,
    Merge,
    MinCost,
    Prices,
    Reprice,
    Since,
    SourceArguments,
    Until,
    Where,
    Zone,
    pipelines_for_rows,
)
from spancost.cli.sources import check_output, expand, with_bills
from spancost.cli.terminal import complain, output_to, progress_bar, say, show, show_json
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table
from spancost.support.errors import ConfigError, require

if TYPE_CHECKING:
    from spancost.analytics.report.summary import Summary

_KEYS = f"{', '.join(BUILT_IN_KEYS)}, or an attribute"
_SUFFIXES = {
    "txt": "table",
    "text": "table",
    "log": "table",
    "htm": "html",
    "json": "json",
    "csv": "csv",
    "html": "html",
    "md": "markdown",
}


class ReportFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    HTML = "html"
    MARKDOWN = "markdown"


class BudgetPeriod(StrEnum):
    MONTH = "month"
    ALL = "all"


def report(
    sources: SourceArguments,
    by: Annotated[list[str] | None, typer.Option(metavar="KEY", help=f"{_KEYS}. With a comma, two crossed.")] = None,
    form: Annotated[
        ReportFormat | None, typer.Option("--format", case_sensitive=False, help="Default: by --output, or table.")
    ] = None,
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write to a file.")] = None,
    since: Since = None,
    until: Until = None,
    timezone: Zone = "UTC",
    where: Where = None,
    min_cost: MinCost = 0,
    top: Annotated[
        int, count_option(most=2**63, help="Lines in each table: 10 by default, or 0 for all. CSV has all.")
    ] = 10,
    compare: Annotated[list[str] | None, typer.Option(metavar="[FROM=]MODEL", help="Reprice under this model.")] = None,
    budget: Annotated[float | None, usd_option(most=1e12, help="Say when this runs out.")] = None,
    budget_period: Annotated[BudgetPeriod, typer.Option(help="What --budget covers.")] = BudgetPeriod.MONTH,
    fail_over_budget: Annotated[
        bool, typer.Option("--fail-over-budget", help="Exit with 3 if --budget is overrun.")
    ] = False,
    bill: Bills = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="The page's heading.")] = "LLM cost report",
    prices: Prices = None,
    reprice: Reprice = False,
    carry: Carry = None,
    merge_duplicates: Merge = None,
    estimate_usage: EstimateUsage = None,
) -> None:
    """Show where the money went."""
    from spancost.analytics.bills.reconciling.result import Days, reconcile
    from spancost.analytics.bills.reconciling.tables import section
    from spancost.analytics.report.alternatives import Alternatives
    from spancost.analytics.report.loading import Sources, load
    from spancost.analytics.report.selection import Selection
    from spancost.analytics.report.summary import Summary
    from spancost.analytics.report.timeline import earliest_ns
    from spancost.analytics.report.unknown_filters import unknown_filters

    if fail_over_budget and budget is None:
        raise ConfigError("--fail-over-budget needs --budget USD")
    sources, bills = with_bills(sources, bill or ())
    sources = expand(sources)
    form = _format_for(output, form)
    if form is ReportFormat.HTML:
        require("plotly", "report")
    check_output(output, [*sources, *(each.path for each in bills)])
    query = query_for(timezone, since, until)
    query.by = list(dict.fromkeys(keys_of(each) for each in by or (["project"] if form is ReportFormat.CSV else ())))
    query.where, query.min_nanos, query.top = filters_of(where or ()), round(min_cost * NANOS_PER_USD), top
    query.compare, query.budget, query.is_budget_monthly = compare or (), budget, budget_period is BudgetPeriod.MONTH

    new_pipeline = pipelines_for_rows(prices, carry, query.carried_keys, merge_duplicates, estimate_usage)
    with ExitStack() as stack:
        live = stack.enter_context(closing(new_pipeline())).prices
        alternatives = Alternatives(live.catalog, query.compare)
        with progress_bar() as progress:
            engine, warnings, span_keys = load(Sources(sources, new_pipeline, reprice), earliest_ns(query), progress)
        selection = Selection(stack.enter_context(closing(engine)), query)
        warnings += unknown_filters(selection, span_keys)
        summary = Summary(selection, alternatives)
        document = summary.document(warnings, with_breakdowns=form is not ReportFormat.CSV)
        more = []
        if bills:
            document["reconciliation"] = reconcile(engine, bills, Days(query.since, query.until), live.catalog)
            more.append(section(document["reconciliation"]))
        for warning in document["warnings"]:
            complain(f"warning: {warning}")
        stack.enter_context(output_to(output, form is ReportFormat.CSV, form is not ReportFormat.TABLE))
        _write(form, summary, document, title, live.date, more)
    if fail_over_budget:
        _gate(document)


def _gate(document: dict[str, Any]) -> None:
    if document["budget"]["is_overrun"]:
        complain(phrases.budget_sentence(document))
        raise typer.Exit(3)
    if document["budget"]["unpriced_calls"] or (document["total_usd"] and not document["budget"]["spent_usd"]):
        complain(f"warning: not every call counts against the budget. {phrases.budget_sentence(document)}")


def _format_for(output: str | None, asked: ReportFormat | None) -> ReportFormat:
    suffix = os.path.splitext(output or "")[1].lower()[1:]
    form = asked or ReportFormat(_SUFFIXES.get(suffix, ReportFormat.TABLE))
    if suffix and _SUFFIXES.get(suffix) != form and not (asked and _SUFFIXES.get(suffix) == ReportFormat.TABLE):
        content = "plain text" if form is ReportFormat.TABLE else form.name
        complain(
            f"warning: {output} gets {content}, whatever its name. Use .html, .json, .md, .txt, or .csv for Excel."
        )
    return form


def _write(
    form: ReportFormat, summary: "Summary", document: dict[str, Any], title: str, prices_date: str, more: list[Table]
) -> None:
    if form is ReportFormat.JSON:
        show_json(document)
    elif form is ReportFormat.CSV:
        from spancost.analytics.report.spreadsheet import write_csv

        write_csv(summary, document, sys.stdout)
    elif form is ReportFormat.MARKDOWN:
        from spancost.analytics.report.markdown import markdown_of

        keys = tables.keys_shown(document, keep_empty=True) if summary.query.by else ["model"]
        sys.stdout.write(markdown_of(document, title, keys))
    elif form is ReportFormat.HTML:
        from spancost.analytics.report.page.overview import render_page

        sys.stdout.write(render_page(summary, document, title, prices_date, more))
    else:
        _show_tables(summary, document)
        for table in more:
            show(table)


def _show_tables(summary: "Summary", document: dict[str, Any]) -> None:
    from spancost.analytics.report.movers import movers_table

    is_narrowed = bool(summary.query.by)
    say(phrases.scope(document))
    if phrases.is_empty(document):
        say(phrases.EMPTY)
        return
    show(Table("Summary", ("", "", ""), phrases.headlines(document), words=3, note=phrases.budget_sentence(document)))
    if not is_narrowed and document["comparison"]:
        show(movers_table(summary))
    for key in tables.keys_shown(document, keep_empty=is_narrowed):
        show(tables.breakdown(document, key))
    show(tables.unpriced(document))
    show(tables.estimated(document))
    show(tables.doubted(document))
    if not is_narrowed:
        show(tables.over_time(document))
        show(tables.top_calls(document))
        for number, table in enumerate(tables.traces(document["top_traces"][:3]), 1):
            show(table._replace(title=f"Most expensive trace {number}: {table.title}"))
    show(Table("Forecast", (), (), " ".join(phrases.forecast_sentences(document))))
    for table in (tables.unusual_days(document), tables.savings(document), tables.efficiency(document)):
        show(table)
