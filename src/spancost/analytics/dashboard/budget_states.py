"""How far each budget is spent, by the calls in the sources."""

import time
from collections.abc import Sequence

from spancost.analytics.report.cells import Money, Name
from spancost.analytics.report.engines.engine import Engine
from spancost.analytics.report.query import Query
from spancost.analytics.report.selection import Selection
from spancost.controls.budgets.limits import Limits
from spancost.controls.budgets.settings import BudgetSettings
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table
from spancost.support.times import bounds, zone_of

_ACCOUNTS = 3


def budget_states(engine: Engine, budgets: Sequence[BudgetSettings]) -> Table:
    rows, bars = [], []
    for budget in budgets:
        limits = Limits(budget)
        for account, nanos in _biggest_accounts(engine, budget):
            limit = limits.of(account)
            whose = Name(budget.per, account) if budget.per and nanos else ""
            rows.append((budget.title, whose, limit.level_at(nanos), Money(nanos / NANOS_PER_USD), Money(limit.usd)))
            bars.append(min(nanos / limit.nanos, 1) if limit.nanos else 1)
    note = f"For each budget's current period, whatever the filters. Up to {_ACCOUNTS} of its accounts are shown."
    return Table("Budgets", ("Budget", "Account", "State", "Spent", "Limit"), rows, note if rows else "", 3, bars)


def _biggest_accounts(engine: Engine, budget: BudgetSettings) -> list[tuple[str, int]]:
    selection = Selection(engine, Query(where={key: [value] for key, value in budget.only.items()}))
    start = bounds(budget.period, time.time(), zone_of(budget.timezone))[0] if budget.period else 0
    account = selection.key(budget.per) if budget.per else "''"
    sql = f"SELECT {account} AS label, sum(nanos) FROM {selection.between(round(start) * 10**9, None)} GROUP BY label"
    found = selection.rows(f"{sql} ORDER BY sum(nanos) DESC, label LIMIT {_ACCOUNTS}")
    return [(label, int(nanos)) for label, nanos in found] or [("", 0)]
