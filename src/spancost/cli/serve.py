"""`spancost serve`"""

import os
import re
from collections.abc import Sequence
from contextlib import closing
from typing import Annotated

import typer

from spancost.analytics.dashboard.access import TOKEN_VARIABLE, Access
from spancost.cli.shared import Bills, Carry, EstimateUsage, Merge, Prices, Reprice, TlsCert, TlsKey, pipelines_for_rows
from spancost.cli.sources import expand, with_bills
from spancost.core.catalog.live import LivePrices
from spancost.support.errors import ConfigError, require
from spancost.support.listening import address_of

AllowHost = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", envvar="SPANCOST_ALLOW_HOST", help="A name by which people reach the dashboard."),
]
TraceUrl = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="SPANCOST_TRACE_URL", help="A trace's page in your backend, with {trace_id}."),
]
_PRICE_SECONDS = 2


def serve(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="SOURCE...", help="Ledgers, and trace files or folders. Default: SPANCOST_LEDGER."),
    ] = None,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen.")] = "127.0.0.1:4319",
    token: Annotated[
        str | None, typer.Option(metavar="TEXT", envvar=TOKEN_VARIABLE, help="Readers need it. Required off loopback.")
    ] = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    allow_host: AllowHost = None,
    trace_url: TraceUrl = None,
    budgets: Annotated[
        str | None, typer.Option(metavar="FILE", envvar="SPANCOST_BUDGETS", help="Show these budgets' state.")
    ] = None,
    bill: Bills = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="The pages' heading.")] = "LLM costs",
    prices: Prices = None,
    reprice: Reprice = False,
    carry: Carry = None,
    merge_duplicates: Merge = None,
    estimate_usage: EstimateUsage = None,
    for_relay: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Serve a live dashboard of the costs."""
    check_dashboard(trace_url)
    import asyncio

    from spancost.analytics.dashboard import server
    from spancost.analytics.dashboard.following.budgets import FollowedBudgets
    from spancost.analytics.dashboard.following.follower import Follower
    from spancost.analytics.dashboard.site import Site
    from spancost.analytics.report.loading import Sources

    access = Access(address_of(http, "--http"), token and token.strip(), tls_cert, tls_key, allow_host or ())
    arguments, bills = with_bills(sources or [os.environ.get("SPANCOST_LEDGER", "").strip()], bill or ())
    if not all(arguments) or "-" in arguments:
        raise ConfigError("name a ledger, a trace file or a folder to follow")
    followed = FollowedBudgets(budgets and os.path.expanduser(budgets), for_relay)

    def sources_with(attributes: Sequence[str]) -> Sources:
        new_pipeline = pipelines_for_rows(live, carry, attributes, merge_duplicates, estimate_usage)
        return Sources(expand(arguments, may_be_empty=True), new_pipeline, reprice)

    with closing(live := LivePrices(prices, interval=_PRICE_SECONDS)):
        sources_with(()).new_pipeline().close()  # so that a wrong flag fails before the port opens
        site = Site(Follower(sources_with, live, followed), live, title, trace_url, bills)
        asyncio.run(server.serve(site, access, until_input_ends=for_relay))


def check_dashboard(trace_url: str | None) -> None:
    for module in ("aiohttp", "jinja2", "plotly"):
        require(module, "dashboard")
    fields = set(re.findall(r"\{(\w+)\}", trace_url or "")) - {"span_id"}
    if trace_url and not (re.fullmatch(r"https?://\S+", trace_url) and fields == {"trace_id"}):
        raise ConfigError("--trace-url: write an http(s) URL that has {trace_id}, and no other field but {span_id}")
