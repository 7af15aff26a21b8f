"""Taking costs apart and filling them in, so that the parts always add up."""

from collections.abc import Mapping

from spancost.core.pricing.arithmetic import split
from spancost.core.types import Amount, Usage
from spancost.core.usage_types import BILLING, FEES, USAGE_TYPES
from spancost.support.bounded import Memo


def _from_details(details: dict[str, int]) -> Amount:
    total = sum(details.values())
    prompt = sum(nanos for detail, nanos in details.items() if detail.startswith("prompt"))
    return Amount(total, prompt, total - prompt, details)


def apportion(amount: int, weights: Mapping[str, int]) -> dict[str, int]:
    """Share out an amount in proportion to the weights. The shares add up exactly, and empty ones are left out."""
    whole = sum(weights.values())
    shares: dict[str, int] = {}
    seen = given = 0
    for name, weight in weights.items():
        seen += weight
        if whole and (share := amount * seen // whole - given):
            shares[name] = share
            given += share
    return shares


def excess(cost: Amount, paid: Amount) -> Amount | None:
    """What a fuller span of a call adds to what was already charged for it."""
    amount = cost.total - paid.total
    if amount <= 0:
        return None
    details = sorted(cost.details.items(), key=lambda detail: not detail[0].startswith("prompt"))
    grown = {detail: more for detail, nanos in details if (more := nanos - paid.details.get(detail, 0)) > 0}
    return _from_details(apportion(amount, grown)) if grown else Amount(amount, None, None, {})


def plus(one: Amount | None, other: Amount) -> Amount:
    one = one or Amount(0, 0, 0, {})
    details = {name: one.details.get(name, 0) + other.details.get(name, 0) for name in one.details | other.details}
    return Amount(one.total + other.total, None, None, details)


def complete(stated: Mapping[str, int], ours: Amount | None) -> Amount | None:
    """Fill in a cost of which a span states some parts (`total`, a side, or details). Stated parts stand.

    Returns None if neither the span nor our own figure leads to a total.
    """
    fixed = {side: _of_side(stated, side) for side in ("prompt", "completion")}
    rest = {side: _of_side(ours.details if ours else {}, side, skip=stated) for side in fixed}
    sides = {side: stated[side] for side in fixed if side in stated}
    unstated = [side for side in fixed if side not in sides]
    total = stated.get("total")
    if total is None:
        if unstated and ours is None:
            return None
        sides |= {side: sum(fixed[side].values()) + sum(rest[side].values()) for side in unstated}
        total = sum(sides.values())
    elif unstated:
        left = total - sum(sides.values()) - sum(sum(fixed[side].values()) for side in unstated)
        weights = {side: sum(rest[side].values()) if len(unstated) > 1 else 1 for side in unstated}
        if left == 0 or (left > 0 and any(weights.values())):
            shares = apportion(left, weights)
            sides |= {side: sum(fixed[side].values()) + shares.get(side, 0) for side in unstated}
    details = fixed["prompt"] | fixed["completion"]
    for side, amount in sides.items():
        details |= apportion(max(amount - sum(fixed[side].values()), 0), rest[side])
    return Amount(total, sides.get("prompt"), sides.get("completion"), details)


def _of_side(parts: Mapping[str, int], side: str, skip: Mapping[str, int] | None = None) -> dict[str, int]:
    prefix = f"{side}_details."
    return {name: nanos for name, nanos in parts.items() if name.startswith(prefix) and name not in (skip or ())}


def _type_of(detail: str) -> str:
    side, _, kind = detail.partition("_details.")
    return kind if kind in USAGE_TYPES else f"{'input' if side == 'prompt' else 'output'}_{kind}"


_types: Memo[str, str] = Memo(_type_of, 1024)


def shown_as(usage_type: str) -> str:
    """The type under which sums have its cost."""
    return _types[BILLING[usage_type].detail]


def cost_by_type(cost: Amount) -> dict[str, int]:
    """Nanodollars under the names of token types. They add up to the total: `other` has what no detail explains."""
    parts = {_types[detail]: nanos for detail, nanos in cost.details.items()}
    rest = cost.total - sum(parts.values())
    if rest < 0:  # the parts that a span states can contradict its total
        return apportion(cost.total, parts)
    return parts | {"other": rest} if rest else parts


def tokens_by_type(usage: Usage) -> dict[str, int]:
    """Disjoint token counts, under the same names."""
    tokens: dict[str, int] = {}
    for name, count in split(usage).items():
        if count > 0 and name not in FEES:
            kind = shown_as(name)
            tokens[kind] = tokens.get(kind, 0) + count
    return tokens
