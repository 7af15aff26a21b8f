"""Each account's limit: the one that was set while running, or else that in `limits`, or else the budget's."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from spancost.controls.budgets.settings import MAX_OWN_USD, BudgetSettings, account_key
from spancost.core.types import NANOS_PER_USD
from spancost.support.bounded import Memo


class AccountLimit(NamedTuple):
    nanos: int
    thresholds: dict[str, int]  # by level, from the lowest

    @property
    def usd(self) -> float:
        return self.nanos / NANOS_PER_USD

    @property
    def blocks_at(self) -> int:
        return self.thresholds.get("block", self.nanos)

    def level_at(self, nanos: int) -> str:
        return next((level for level in reversed(self.thresholds) if nanos >= self.thresholds[level]), "allow")


class Limits:
    def __init__(self, settings: BudgetSettings, changed: Mapping[str, int | None] | None = None) -> None:
        shares = settings.thresholds
        self._declared = {key: round(usd * NANOS_PER_USD) for key, usd in settings.limits.items()}
        self._by_nanos: Memo[int, AccountLimit] = Memo(
            lambda nanos: AccountLimit(nanos, {level: round(share * nanos) for level, share in shares}), 4096
        )
        self.default = self._by_nanos[round(settings.limit * NANOS_PER_USD)]
        self.own = dict(self._declared)  # nanodollars, of the accounts that do not have the default
        self.changed: dict[str, int] = {}  # those of them that were set while running
        self.change(changed or {})

    def of(self, key: str) -> AccountLimit:
        return self.default if (nanos := self.own.get(key)) is None else self._by_nanos[nanos]

    def change(self, limits: Mapping[str, int | None]) -> list[str]:
        """None takes an earlier change back. Returns the accounts whose limit is now another."""
        others = []
        for key, nanos in limits.items():
            before = self.own.get(key, self.default.nanos)
            if nanos is not None:
                self.own[key] = self.changed[key] = nanos
            elif self.changed.pop(key, None) is not None and key in self._declared:
                self.own[key] = self._declared[key]
            elif key not in self._declared:
                self.own.pop(key, None)
            if self.own.get(key, self.default.nanos) != before:
                others.append(key)
        return others


def checked_limit(settings: BudgetSettings, key: object, usd: object) -> tuple[str, int | None]:
    """The account, and its limit in nanodollars."""
    if (account := account_key(key)) and not settings.per:
        raise ValueError(f'the budget {settings.title!r} has no `per`, so its only account is ""')
    if usd is None:
        return account, None
    if isinstance(usd, bool) or not isinstance(usd, int | float | Decimal) or not 0 <= float(usd) <= MAX_OWN_USD:
        raise ValueError(f"{usd!r} is not an amount of USD from 0 to {MAX_OWN_USD:,}")
    return account, round(usd * NANOS_PER_USD)
