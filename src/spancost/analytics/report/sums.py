"""The five numbers that every line of a report has."""

from collections.abc import Sequence
from typing import Any

from spancost.core.types import NANOS_PER_USD

Sums = list[int]  # nanodollars, calls, unpriced calls, input tokens, output tokens
NANOS, CALLS, UNPRICED, INPUT, OUTPUT = range(5)
SUMS = "sum(nanos), sum(calls), sum(gaps), sum(tokens_in), sum(tokens_out)"  # over a `Selection`


def numbers(values: Sequence[Any]) -> list[int]:
    """A sum of no rows is NULL in one engine, and zero in the other."""
    return [int(each or 0) for each in values]


def add_to(sums: Sums, more: Sequence[int], times: int = 1) -> None:
    for at, number in enumerate(more):
        sums[at] += times * number


def point_of(sums: Sums) -> dict[str, Any]:
    return {
        "cost_usd": sums[NANOS] / NANOS_PER_USD,
        "calls": sums[CALLS],
        "unpriced_calls": sums[UNPRICED],
        "tokens": sums[INPUT] + sums[OUTPUT],
    }
