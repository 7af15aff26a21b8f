"""Cells that know what they hold. The terminal prints their text; a page aligns, shortens or links them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from spancost.analytics.report.query import NONE, OTHERS
from spancost.support.display import usd

_SCALES = (("T", 10**12), ("B", 10**9), ("M", 10**6), ("k", 10**3))


class Money(str):
    amount: float | None
    plus: str  # what stands before an amount above zero

    def __new__(cls, amount: float | None, plus: str = "") -> Self:
        cell = super().__new__(cls, plus * ((amount or 0) > 0) + usd(amount))
        cell.amount, cell.plus = amount, plus
        return cell

    def with_decimals(self, decimals: int) -> str:
        if self.amount is None:
            return self
        sign, size = "-" if self.amount < 0 else self.plus * bool(self.amount), abs(self.amount)
        is_hidden = size and not round(size, decimals)
        return f"{sign}<${10**-decimals:.{decimals}f}" if is_hidden else f"{sign}${size:,.{decimals}f}"


class Tokens(str):
    short: str

    def __new__(cls, count: int) -> Self:
        cell, rounded = super().__new__(cls, f"{count:,}"), float(f"{count:.3g}")
        scaled = (f"{rounded / size:g}{suffix}" for suffix, size in _SCALES if abs(rounded) >= size)
        cell.short = next(scaled) if abs(count) >= 10_000 else str(cell)
        return cell


class Name(str):
    """A value by which calls can be filtered. An empty one stands for the calls that have none."""

    key: str
    value: str
    also: Sequence[tuple[str, str]] = ()  # what else the calls of its row have
    period: Mapping[str, str] = {}  # `since` and `until`, and perhaps `timezone`, if they are not the page's
    is_unfiltered = False  # its row ignores the page's filters

    def __new__(cls, key: str, value: str, text: str = "") -> Self:
        cell = super().__new__(cls, text or value or NONE)
        cell.key, cell.value = "" if value is OTHERS or {",", "="} & set(key) else key, "" if value is NONE else value
        return cell

    def among(
        self, *also: tuple[str, str], period: Mapping[str, str] | None = None, is_unfiltered: bool = False
    ) -> Self:
        self.also, self.period, self.is_unfiltered = also, period or {}, is_unfiltered
        return self


class Badge(str):
    """A state, which a page shows in the colour of its level."""

    level: str

    def __new__(cls, text: str, level: str) -> Self:
        (cell := super().__new__(cls, text)).level = level
        return cell


def decimals_for(column: Iterable[object]) -> int:
    """Cents, or up to four digits of the largest amount."""
    sizes = [abs(cell.amount or 0) for cell in column if isinstance(cell, Money)]
    most = min(3 - math.floor(math.log10(max(sizes))), 9) if 0 < max(sizes, default=0) < 1 else 2
    return next((fewer for fewer in range(2, most) if all(round(size, fewer) == size for size in sizes)), most)
