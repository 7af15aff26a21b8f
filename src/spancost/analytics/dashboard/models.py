"""The catalog: searching it, comparing models on a workload, and one model's prices."""

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from spancost.analytics.dashboard.explore import sort_link
from spancost.analytics.dashboard.site import Site
from spancost.analytics.dashboard.unit_costs import Order
from spancost.analytics.dashboard.view import BadRequest, View, url_of
from spancost.analytics.report.cells import Badge, Money, Tokens, decimals_for
from spancost.core.catalog.definitions import Definition, conditions_of, id_of, listed_in, price_tier, units_of
from spancost.core.catalog.history import on_day
from spancost.core.catalog.index import built_in
from spancost.core.catalog.listing import as_price_file, rate_text, rates_shown, search
from spancost.core.catalog.lookup import Catalog
from spancost.core.pricing.arithmetic import amount_of
from spancost.core.types import NANOS_PER_USD, PRICE_TIERS, Usage
from spancost.core.usage_types import FEES
from spancost.support import typed_values
from spancost.support.display import Table
from spancost.support.span_values import MAX_COUNT

_WORKLOAD = {"calls": 1000, "input": 2000, "cache_read": 0, "output": 500}
PARAMETERS = ("q", "provider", "tier", "max_input", "max_output", "min_context", "pick", "sort", "order", *_WORKLOAD)
TIERS = ("", *PRICE_TIERS)
_COLUMNS = {"name": "Model", "input": "Input", "output": "Output", "context": "Context", "cost": "Workload"}
_LIMITS = ("context_window", "max_output")
_SHOWN = 100
_RULES_NOTE = "Days and hours are in UTC. A rule for long prompts or a service tier holds only for such calls."


class Offer(NamedTuple):
    name: str
    tier: str
    rates: list[str]
    window: str
    cost: str  # of the workload, or why there is none
    link: str


def page(site: Site, view: View) -> dict[str, Any]:
    catalog = site.prices.catalog
    workload = {name: view.number(name, typed_values.count, count, MAX_COUNT) for name, count in _WORKLOAD.items()}
    if workload["cache_read"] > workload["input"]:
        raise BadRequest("the cached tokens are a part of the input, so they cannot be more", "cache_read", "input")
    usage, calls = {name: count for name, count in workload.items() if name != "calls"}, workload["calls"]
    order = Order(view.choice("sort", ("", *_COLUMNS)), view.choice("order", ("asc", "desc")) == "asc")
    found = list(_filtered(catalog, view))
    if order.by:
        known = [(value, each) for each in found if (value := _value(each, order.by, catalog, usage)) is not None]
        known.sort(key=lambda pair: pair[0], reverse=not order.is_rising)
        found = list({id_of(each): each for each in (*(each for _, each in known), *found)}.values())
    picked = [_today(match.definition) for name in view.all("pick") if (match := catalog.named(name))]
    offers = {
        name: [_offer(each, catalog, usage, calls) for each in definitions]
        for name, definitions in (("picked", picked), ("listed", found[:_SHOWN]))
    }
    return offers | {
        "found": len(found),
        "workload": workload,
        "tiers": TIERS,
        "providers": sorted({each.get("provider", "") for each, _ in catalog.definitions()} - {""}),
        "columns": [(title, *sort_link(view, name, order, name != "context")) for name, title in _COLUMNS.items()],
        "decimals": decimals_for(offer.cost for each in offers.values() for offer in each),
    }


def details(site: Site, view: View) -> dict[str, Any]:
    if (match := site.prices.catalog.named(view.get("id"))) is None:
        return {"status": 404, "name": view.get("id"), "facts": None}
    definition = match.definition
    date = definition.get("date", built_in().date if match.origin == "built-in" else "undated")
    facts = [("Whose", match.origin), ("Source", definition.get("source", "")), ("Date", date), ("Tier", match.tier)]
    facts += [
        (name.replace("_", " ").capitalize(), f"{definition.get(name):,}") for name in _LIMITS if name in definition
    ]
    facts += [("Other names", ", ".join(definition.get("names", ())))]
    facts += [("Your adjustment", f"{float(match.tariff.factor - 1):+.1%}" * (match.tariff.factor != 1))]
    in_force = match.tariff.rules_applied(time.time_ns(), 0, "")
    listed = listed_in(definition) | {name: usd for rule in in_force for name, usd in listed_in(rule).items()}
    rates = [(name, f"${rate_text(usd)} {'each' if name in FEES else 'per million'}") for name, usd in listed.items()]
    rules = [
        (
            conditions_of(rule),
            ", ".join(f"{name} {rate_text(usd)}" for name, usd in listed_in(rule).items()),
            Badge("in force now", "allow") if rule in in_force else "",
        )
        for rule in definition.get("rules", ())
    ]
    remark = _RULES_NOTE if in_force else f"None is in force now. {_RULES_NOTE}"
    return {
        "name": match.id,
        "facts": Table("Where the prices come from", ("", ""), [fact for fact in facts if fact[1]], words=2),
        "rates": Table("List prices now", ("Type", "Price"), rates),
        "rules": Table("Rules", ("While", "Prices", ""), rules, remark if rules else "It has none.", words=3),
        "entry": as_price_file(definition),
    }


def _today(definition: Definition) -> Definition:
    return on_day(definition, datetime.now(UTC).date().isoformat())


def _filtered(catalog: Catalog, view: View) -> Iterator[Definition]:
    tier, least = view.choice("tier", TIERS), view.number("min_context", typed_values.count, 0)
    limits = {side: view.number(f"max_{side}", typed_values.dollars, math.inf) for side in ("input", "output")}
    for definition, _ in search(catalog, view.get("q").lower().split(), view.get("provider") or None):
        prices = {} if units_of(definition) else {"input": 0, "output": 0} | definition["prices"]
        is_cheap = all(prices.get(side, math.inf) <= most for side, most in limits.items())
        if is_cheap and tier in ("", price_tier(definition)) and definition.get("context_window", 0) >= least:
            yield definition


def _value(definition: Definition, column: str, catalog: Catalog, usage: Usage) -> Any:
    if column == "cost":
        return nanos if isinstance(nanos := _nanos(definition, catalog, usage), int) else None
    named = {"name": id_of(definition).lower(), "context": definition.get("context_window")}
    return named[column] if column in named else None if units_of(definition) else definition["prices"].get(column)


def _nanos(definition: Definition, catalog: Catalog, usage: Usage) -> int | str:
    """One call's cost, with the rules and the user's adjustments, or why the model cannot make it."""
    prices = definition["prices"]
    if units_of(definition) or (usage["output"] and prices.get("input") and not prices.get("output")):
        return "not for such calls"
    if usage["input"] > definition.get("context_window", math.inf) or usage["output"] > definition.get(
        "max_output", math.inf
    ):
        return "does not fit"
    if (match := catalog.named(definition["model"], definition.get("provider"))) is None:
        return "unknown"
    return amount_of(usage, match.rates(time.time_ns(), usage["input"], "")).total


def _offer(definition: Definition, catalog: Catalog, usage: Usage, calls: int) -> Offer:
    nanos, window, name = _nanos(definition, catalog, usage), definition.get("context_window"), id_of(definition)
    cost = nanos if isinstance(nanos, str) else Money(calls * nanos / NANOS_PER_USD)
    link = url_of("/model", [("id", name)])
    return Offer(
        name, price_tier(definition), rates_shown(definition)[:2], Tokens(window) if window else "", cost, link
    )
