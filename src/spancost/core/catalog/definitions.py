"""Definitions as plain data. `schema` checks this shape; the span path only reads it, and so needs no pydantic."""

from typing import NotRequired, TypedDict

from spancost.core.usage_types import UNITS

Prices = dict[str, float]

PriceRule = TypedDict(
    "PriceRule",
    {
        "from": str,
        "before": str,
        "hours": str,
        "weekdays": list[int],
        "above": int,
        "service_tier": str,
        "prices": Prices,
        "fees": Prices,
    },
    total=False,
)


class Definition(TypedDict):
    model: str
    provider: NotRequired[str]
    names: NotRequired[list[str]]
    match: NotRequired[str]
    prices: Prices
    fees: NotRequired[Prices]
    rules: NotRequired[list[PriceRule]]
    tokenizer: NotRequired[str]
    context_window: NotRequired[int]
    max_output: NotRequired[int]
    source: NotRequired[str]
    date: NotRequired[str]


class Adjustment(TypedDict, total=False):
    provider: str
    model: str
    discount: float
    markup: float


def id_of(definition: Definition) -> str:
    provider = definition.get("provider")
    return f"{provider}/{definition['model']}" if provider else definition["model"]


def names_of(definition: Definition) -> list[str]:
    return [definition["model"].lower(), *definition.get("names", ())]


def units_of(definition: Definition) -> tuple[str, ...]:
    """What the model is billed by, if not by tokens."""
    fees = {} if any(definition["prices"].values()) else definition.get("fees", {})
    return tuple(unit for unit in UNITS if fees.get(unit))


def price_tier(definition: Definition) -> str:
    if not any((prices := definition["prices"]).values()):
        return "standard" if units_of(definition) else "free"
    rate = prices.get("input", 0)
    return "economy" if rate < 0.5 else "standard" if rate <= 5 else "premium"


def is_only_dated(rule: PriceRule) -> bool:
    return not rule.keys() & {"hours", "weekdays", "above", "service_tier"}


def conditions_of(rule: PriceRule) -> str:
    return ", ".join(f"{name} {value}" for name, value in rule.items() if name not in ("prices", "fees"))


def listed_in(holder: Definition | PriceRule) -> Prices:
    """Its own prices and fees together."""
    return holder.get("prices", {}) | holder.get("fees", {})
