"""A statement as a whole: its month, how it rounds, and its accounts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from spancost.analytics.report.query import Query, query_for
from spancost.analytics.statement.accounts import AccountStatement
from spancost.support.errors import ConfigError


def month_query(timezone: str, month: str) -> tuple[Query, datetime, datetime]:
    """With the month's start and end."""
    try:
        query = query_for(timezone, month, month)
    except ConfigError as error:
        if str(error).startswith("--timezone"):
            raise
        query = Query()
    since, until = query.since, query.until
    if not (since and until and since.day == until.day == 1 and until - since > timedelta(days=27)):
        raise ConfigError(f"--month: {month!r} is not a month such as 2026-12, 'this month' or 'last month'")
    if since > query.now:
        raise ConfigError(f"--month: {since:%B %Y} has not begun")
    return query, since, until


@dataclass(slots=True)
class Statement:
    """Its accounts can be gone through once, and its totals are whole after that."""

    key: str
    since: datetime
    until: datetime
    now: datetime
    decimals: int
    findings: list[dict[str, Any]]
    unread: Iterator[AccountStatement] = field(repr=False)
    nanos: int = 0
    charge: int = 0
    accounts: int = 0  # that have a name

    def __iter__(self) -> Iterator[AccountStatement]:
        for account in self.unread:
            self.nanos, self.charge = self.nanos + account.nanos, self.charge + sum(account.charges)
            self.accounts += bool(account.name)
            yield account

    @property
    def month(self) -> str:
        return f"{self.since:%Y-%m}"

    @property
    def is_finished(self) -> bool:
        return self.now >= self.until

    @property
    def period(self) -> str:
        return f"{self.since:%B %Y}, in {self.since.tzinfo}"

    @property
    def unfinished(self) -> str:
        return "" if self.is_finished else f"The month is not over. This is its usage until {self.now:%Y-%m-%d %H:%M}."

    @property
    def rounding(self) -> str:
        unit = "the cent" if self.decimals == 2 else f"${self.amount(1)}"
        return (
            f"An account's total is rounded once, half up, to {unit}. Its lines are rounded so that they add up to it."
        )

    def amount(self, charge: int, grouping: str = "") -> str:
        return _amount(charge, self.decimals, grouping)


@lru_cache(1 << 16)
def _amount(charge: int, decimals: int, grouping: str) -> str:
    return f"{Decimal(charge).scaleb(-decimals):{grouping}f}"
