"""Where each of a budget's accounts stands, by a ledger. It counts as the budget's processes do."""

import time
from typing import NamedTuple

from spancost.controls.budgets.known import KnownBudget
from spancost.controls.budgets.limits import AccountLimit
from spancost.controls.budgets.settings import MAX_LIMITS
from spancost.ledger import restrictions
from spancost.ledger.database import Database
from spancost.ledger.rows import storable
from spancost.ledger.tables import CALLS
from spancost.support.times import bounds, zone_of


class Standing(NamedTuple):
    account: str
    nanos: int
    limit: AccountLimit
    limit_from: str  # default, limits or set-limit
    state: str  # a level, or `suspended` by a rule

    @property
    def share(self) -> float:
        return self.nanos / self.limit.nanos if self.limit.nanos else 1


def standings(budget: KnownBudget, database: Database, accounts: list[str]) -> list[Standing]:
    """Of those accounts, or else of all that have spend or a limit of their own. The fullest come first."""
    settings, limits, now = budget.settings, budget.limits, time.time()
    start = bounds(settings.period, now, zone_of(settings.timezone))[0] if settings.period else 0
    where = [database.value_of(scope) == storable(value) for scope, value in settings.only.items()]
    where += [CALLS.c.start_ns >= int(start * 1e9)]
    where += [database.value_of(settings.account_field).in_(list(map(storable, accounts)))] if accounts else []
    spent = database.spend(settings.account_field, where, MAX_LIMITS, settings.strict)
    forbidden = restrictions.in_force(database, time.time_ns())
    suspended = {each.name for each in forbidden if (each.scope, each.kind) == (settings.per, "suspend")}
    found = []
    for account in accounts or {*spent, *limits.own, *(() if settings.per else ("",))}:
        nanos, limit = spent.get(account, 0), limits.of(account)
        origin = "set-limit" if account in limits.changed else "limits" if account in limits.own else "default"
        state = "suspended" if account in suspended else limit.level_at(nanos)
        found.append(Standing(account, nanos, limit, origin, state))
    return sorted(found, key=lambda each: (-each.share, each.account))
