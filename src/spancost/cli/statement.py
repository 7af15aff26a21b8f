"""`spancost statement`"""

import os
import sys
from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from spancost.analytics.report.query import CALENDAR, NONE, TOKEN_TYPE, filters_of, key_of, nanos_of
from spancost.cli.shared import Carry, EstimateUsage, Merge, Prices, Reprice, SourceArguments, Where, pipelines_for_rows
from spancost.cli.sources import check_output, expand
from spancost.cli.terminal import complain, output_to, progress_bar, say, show
from spancost.support.display import Table, counted, exact_usd
from spancost.support.errors import ConfigError, require

if TYPE_CHECKING:
    from spancost.analytics.report.selection import Selection
    from spancost.analytics.statement.markups import Markups
    from spancost.analytics.statement.statement import Statement

_LISTED_PAGES = 50


class StatementFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    HTML = "html"


def statement(
    sources: SourceArguments,
    by: Annotated[
        str, typer.Option(metavar="KEY", help="What an account is: an attribute, or user or project.")
    ] = "tenant",
    month: Annotated[str, typer.Option("--month", metavar="MONTH", help="Such as 2026-12.")] = "last month",
    timezone: Annotated[str, typer.Option("--timezone", "--tz", metavar="ZONE", help="The month's.")] = "UTC",
    markup: Annotated[str | None, typer.Option(metavar="PERCENT", help="Added to the cost. Default: 0.")] = None,
    markups: Annotated[str | None, typer.Option(metavar="FILE", help="Mark-ups by account or model.")] = None,
    decimals: Annotated[int, typer.Option(metavar="N", min=0, max=9, help="Round charges to so many.")] = 2,
    form: Annotated[
        StatementFormat | None, typer.Option("--format", case_sensitive=False, help="Default: by --output, or table.")
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="PATH", help="A file, or for html a folder for the pages.")
    ] = None,
    fail_on_doubt: Annotated[
        bool, typer.Option("--fail-on-doubt", help="If any cost is missing or unsure, write nothing and exit with 3.")
    ] = False,
    where: Where = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="Stands above each page.")] = "Usage statement",
    prices: Prices = None,
    reprice: Reprice = False,
    carry: Carry = None,
    merge_duplicates: Merge = None,
    estimate_usage: EstimateUsage = None,
) -> None:
    """Give each account its cost and its charge for a month."""
    from spancost.analytics.report.loading import Sources, load
    from spancost.analytics.report.selection import Selection
    from spancost.analytics.report.unknown_filters import unknown_filters
    from spancost.analytics.statement.accounts import accounts_of
    from spancost.analytics.statement.checks import findings, in_words
    from spancost.analytics.statement.statement import Statement, month_query

    if (key := key_of(by)) in ("", TOKEN_TYPE, *CALENDAR) or "," in key:
        raise ConfigError(f"--by: {by!r} does not say whose a call is. Name one key, such as tenant.")
    form, sources, warnings = _format_for(output, form), expand(sources), list[str]()
    check_output(output, [*sources, *filter(None, [markups])])
    query, since, until = month_query(timezone, month)
    query.by, query.where = [key], filters_of(where or ())
    if TOKEN_TYPE in query.where:
        raise ConfigError(f"--where: a statement has whole calls, so it takes no {TOKEN_TYPE}")
    rates = _markups(markup, markups, key, warnings)
    new_pipeline = pipelines_for_rows(prices, carry, query.carried_keys, merge_duplicates, estimate_usage)
    with progress_bar() as progress:
        engine, unread, span_keys = load(Sources(sources, new_pipeline, reprice), nanos_of(since), progress)
    with closing(engine):
        selection = Selection(engine, query)
        found = findings(selection, key)
        unread += unknown_filters(selection, span_keys)
        warnings += [*unread, *_remarks(selection, key, rates, markups)]
        accounts = accounts_of(selection, key, rates, decimals)
        made = Statement(key, since, until, query.now, decimals, found, accounts)
        for warning in filter(None, (made.unfinished, *warnings, *map(in_words, found))):
            complain(f"warning: {warning}")
        if fail_on_doubt and (found or unread):
            complain("nothing is written, because of --fail-on-doubt")
            raise typer.Exit(3)
        _write(made, form, output, title, warnings)


def _format_for(output: str | None, asked: StatementFormat | None) -> StatementFormat:
    suffix = os.path.splitext(output or "")[1].lower()[1:]
    if suffix in ("html", "htm", "pdf", "xlsx") or (asked is StatementFormat.HTML and not output):
        raise ConfigError("--output: give a .csv, .json or .txt file, or with --format html a folder for the pages")
    if asked is StatementFormat.HTML:
        require("jinja2", "report")
    return asked or StatementFormat(suffix if suffix in ("csv", "json") else "table")


def _markups(percent: str | None, path: str | None, key: str, warnings: list[str]) -> "Markups":
    from spancost.analytics.statement.markups import Markups, may_be_a_share, parts_of, read_markups

    try:
        default = None if percent is None else parts_of(percent)
    except ValueError as error:
        raise ConfigError(
            f"--markup: {error}{'. For a file, use --markups.' * os.path.isfile(percent or '')}"
        ) from None
    if percent and may_be_a_share(percent):
        warnings.append(f"--markup: {percent} is read as {percent}%")
    return Markups(read_markups(os.path.expanduser(path), key, warnings) if path else (), default)


def _remarks(selection: "Selection", key: str, markups: "Markups", path: str | None) -> list[str]:
    account, calls = selection.key(key), selection.shown
    rows, unnamed = selection.totals(f"SELECT count(*), sum(if({account} = '', calls, 0)) FROM {calls}")
    remarks = ["the month has no calls"] * (not rows)
    remarks += [f"billed to nobody: {counted(unnamed, 'call')} with no {key}"] * bool(unnamed)
    if not path:
        return remarks
    models = [name for (name,) in selection.rows(f"SELECT DISTINCT {selection.key('model')} FROM {calls}")]
    accounts = (name for (name,) in selection.rows(f"SELECT DISTINCT {account} FROM {calls}"))
    return remarks + [f"{path}: {each}" for each in markups.unused(accounts, models)]


def _write(made: "Statement", form: StatementFormat, output: str | None, title: str, warnings: list[str]) -> None:
    from spancost.analytics.statement import formats

    if form is StatementFormat.HTML:
        _write_pages(made, output or "", title)
        return
    with output_to(output, is_csv=form is StatementFormat.CSV, is_data=form is not StatementFormat.TABLE):
        if form is StatementFormat.JSON:
            formats.write_json(made, warnings, sys.stdout)
        else:
            (formats.write_csv if form is StatementFormat.CSV else formats.write_text)(made, sys.stdout)


def _write_pages(made: "Statement", folder: str, title: str) -> None:
    from spancost.analytics.statement.pages import write_pages

    rows: list[tuple[str, ...]] = []
    for account, file in write_pages(made, folder, title):
        if len(rows) < _LISTED_PAGES or not file:
            charge = made.amount(sum(account.charges), ",")
            rows.append((account.name or NONE, file, f"${exact_usd(account.nanos)}", f"${charge}"))
    note = f"The first {_LISTED_PAGES} are shown." * (made.accounts > _LISTED_PAGES)
    show(Table("", (made.key, "Page", "Cost", "Charge"), rows, note, words=2))
    say(f"{counted(made.accounts, 'page')} for {made.period}, in {folder}")
