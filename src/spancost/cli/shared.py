"""Options and look-ups that several commands have."""

import difflib
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from spancost.cli.numbers import usd_option
from spancost.core.catalog.definitions import id_of
from spancost.core.catalog.live import LivePrices
from spancost.core.catalog.lookup import Catalog
from spancost.core.catalog.match import Match
from spancost.core.catalog.providers import SYNONYMS, canonical, home_of
from spancost.core.catalog.spellings import stem
from spancost.integrations.options import Options, build_pipeline
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.typed_values import suggestion

if TYPE_CHECKING:
    from spancost.core.pipeline import Pipeline

Prices = Annotated[str | None, typer.Option(envvar="SPANCOST_PRICES", metavar="FILE", help="Your own price file.")]
Provider = Annotated[str | None, typer.Option(metavar="NAME", help="Who serves the model, if its name does not say.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Trace files, folders or patterns; - is standard input.")
]
SourceArguments = Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Ledgers, and trace files or folders.")]
Bills = Annotated[
    list[str] | None, typer.Option("--bill", metavar="FILE", help="A provider's export, to compare the costs with.")
]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2026-12-01, 7d or 'last month'.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="A day or month is included whole.")]
Zone = Annotated[str, typer.Option("--timezone", "--tz", metavar="ZONE", help="For filters and days.")]
Where = Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Only such calls, as in project=shop.")]
MinCost = Annotated[float, usd_option(most=1e6, help="Only calls that cost this much.")]
Backends = Annotated[
    list[str] | None, typer.Option("--backend", "--backends", metavar="NAME", help="Also write a backend's names.")
]
Carry = Annotated[list[str] | None, typer.Option(metavar="ATTRIBUTE", help="Carry an attribute down to each call.")]
Merge = Annotated[
    bool | None, typer.Option("--merge-duplicates/--no-merge-duplicates", help="Count a repeated call once.")
]
EstimateUsage = Annotated[
    bool | None, typer.Option("--estimate-usage", help="Count the messages of calls with no usage.")
]
Reprice = Annotated[bool, typer.Option("--reprice", help="Replace the costs that spancost wrote earlier.")]
TlsCert = Annotated[str | None, typer.Option(metavar="FILE", help="Listen with TLS: the certificate.")]
TlsKey = Annotated[str | None, typer.Option(metavar="FILE", help="Listen with TLS: its key.")]


def file_pipeline(live: LivePrices | None = None, /, **options: Unpack[Options]) -> "Pipeline":
    """Reading old traces must not feed a ledger, sinks or budgets that the environment names, nor use the network."""
    quiet = Options(ledger="", budgets=(), sinks=(), metric_labels=(), refresh=(), refresh_interval=0)
    return build_pipeline(None, live and live.as_now(), **(quiet | options))


def pipelines_for_rows(
    prices: str | LivePrices | None,
    carry: list[str] | None,
    also: Sequence[str],
    merges: bool | None,
    estimates: bool | None,
) -> Callable[[], "Pipeline"]:
    """`also` are attributes that a query names, which are carried beside those of the flag or the variable."""
    carried = [*(carry or [os.environ.get("SPANCOST_CARRY", "")]), *also]
    options = Options(backends=(), carry=carried, merge_duplicates=merges, estimate_usage=estimates)
    if isinstance(prices, LivePrices):
        return partial(file_pipeline, prices, **options)
    return partial(file_pipeline, **(options | Options(prices=prices)))


def check_provider(catalog: Catalog, provider: str | None) -> None:
    if provider and not catalog.knows_provider(canonical(provider)):
        known = {*SYNONYMS, *(definition.get("provider", "") for definition, _ in catalog.definitions())}
        warn_once(
            "provider", provider, "%s", f"--provider: none is named {provider!r}{suggestion(provider, sorted(known))}"
        )


def find(prices: LivePrices, model: str, provider: str | None) -> Match:
    check_provider(prices.catalog, provider)
    if match := prices.catalog.named(model, provider):
        return match
    near = near_names(prices.catalog, model, provider)
    hint = f" Near names: {', '.join(near)}." if near else ""
    raise ConfigError(f"no price is known for {model[:200]!r}.{hint} Add one with a price file (--prices).")


def near_names(catalog: Catalog, model: str, provider: str | None) -> Sequence[str]:
    """Suggestions for a person. Pricing itself never goes by likeness."""
    by_stem: dict[str, list[str]] = {}
    for definition, _ in catalog.definitions():
        by_stem.setdefault(stem(definition["model"].lower()), []).append(id_of(definition))
    wanted = stem(model.lower()[:120])
    inside = sorted((each for each in by_stem if len(each) > 4 and each in wanted), key=len, reverse=True)[:1]
    stems = list(dict.fromkeys([*difflib.get_close_matches(wanted, by_stem, n=2, cutoff=0.7), *inside]))[:3]
    return [
        min(
            by_stem[each],
            key=lambda id: (id.partition("/")[0] != provider, id.partition("/")[0] != home_of(each), len(id)),
        )
        for each in stems
    ]
