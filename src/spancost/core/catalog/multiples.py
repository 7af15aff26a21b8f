"""Rules that are multiples of a definition's plain prices, so that they follow an edit of those."""

from typing import Any

from spancost.core.catalog.definitions import PriceRule, Prices, is_only_dated
from spancost.core.catalog.history import FIRST_DAY, LAST_DAY

_DIGITS = 12  # more than any price has, and fewer than a quotient is right to


def as_multiple(rule: PriceRule, plain: Prices, day: str) -> dict[str, Any]:
    """Only a rule that would hide the plain prices from an ordinary call, on that day or at some hour after it."""
    is_past, is_announced = (
        rule.get("before", LAST_DAY) <= day,
        is_only_dated(rule) and rule.get("from", FIRST_DAY) > day,
    )
    factors = {name: usd / plain[name] for name, usd in rule.get("prices", {}).items() if plain.get(name)}
    if is_past or is_announced or "above" in rule or "service_tier" in rule or not factors:
        return dict(rule)
    others = {name: usd for name, usd in rule["prices"].items() if name not in factors}
    (first, *rest) = rounded = [float(f"{factor:.{_DIGITS + 2}g}") for factor in factors.values()]
    is_uniform = factors.keys() == plain.keys() and all(each == first for each in rest)
    times = first if is_uniform else dict(zip(factors, rounded, strict=True))
    return {key: value for key, value in {**rule, "prices": others}.items() if value != {}} | {"times": times}


def with_prices(rule: dict[str, Any], plain: Prices) -> dict[str, Any]:
    """Raises ValueError if it multiplies a price that there is none of."""
    if (times := rule.get("times")) is None:
        return rule
    factors = times if isinstance(times, dict) else dict.fromkeys(plain, times)
    if missing := factors.keys() - plain.keys():
        raise ValueError(f"times: the entry has no price for {min(missing)!r}")
    prices = {name: float(f"{plain[name] * factor:.{_DIGITS}g}") for name, factor in factors.items()}
    return {key: value for key, value in rule.items() if key != "times"} | {"prices": prices | rule.get("prices", {})}
