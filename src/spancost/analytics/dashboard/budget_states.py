"""How far each budget is spent, by the calls in the sources."""

import heapq
import time
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from spancost.analytics.report.cells import Badge, Money, Name
from spancost.analytics.report.engines.engine import Engine
from spancost.analytics.report.query import NONE, Query
from spancost.analytics.report.selection import Selection
from spancost.controls.budgets.known import KnownBudget
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table, counted
from spancost.support.times import bounds, zone_of

_SHOWN, _MOST = 10, 1_000_000
_NOTE = "For each budget's current period, whatever the filters. The fullest accounts come first."


def budget_states(engine: Engine, budgets: Sequence[KnownBudget]) -> Table:
    rows: list[tuple[str, ...]] = []
    bars, now = list[float](), time.time()
    for budget in budgets:
        settings, limits, query = budget.settings, budget.limits, _period_of(budget, now)
        spent = _accounts(Selection(engine, query), budget)
        shares = {key: nanos / (limits.of(key).nanos or 1) for key, nanos in spent.items()}
        title = settings.title + " (alerts only)" * budget.only_alerts
        for key in (shown := heapq.nlargest(_SHOWN, sorted(shares), shares.__getitem__)) or [""]:
            limit, nanos = limits.of(key), spent.get(key, 0)
            whose = _link(budget, key, query) if spent else ""
            state = _badge(limit.level_at(nanos), budget)
            rows.append((title, whose, state, Money(nanos / NANOS_PER_USD), Money(limit.usd)))
            bars.append(min(shares.get(key, 0), 1))
        if rest := spent.keys() - shown:
            levels = Counter(limits.of(key).level_at(spent[key]) for key in rest)
            full = _badge("block", budget, f"{levels['block']:,} ") if levels["block"] else ""
            total = Money(sum(spent[key] for key in rest) / NANOS_PER_USD)
            rows.append((title, counted(len(rest), "more account"), full, total, ""))
            bars.append(0)
    return Table("Budgets", ("Budget", "Account", "State", "Spent", "Limit"), rows, _NOTE * bool(rows), 3, bars)


def _period_of(budget: KnownBudget, now: float) -> Query:
    """Up to the next whole second, so that a link can name it. A call that is dated later does not count yet."""
    settings = budget.settings
    query = Query(zone := zone_of(settings.timezone), exact=list(settings.only.items()))
    query.since = datetime.fromtimestamp(bounds(settings.period, now, zone)[0], zone) if settings.period else None
    query.until = datetime.fromtimestamp(int(now) + 1, zone)
    return query


def _accounts(selection: Selection, budget: KnownBudget) -> dict[str, int]:
    """As in the budget itself, a call that never said what it cost counts at its estimate."""
    account = selection.key(per) if (per := budget.settings.per) else "''"
    total = f"sum(nanos + {'reserved_nanos' if budget.settings.strict else 'estimate_nanos'})"
    sql = f"SELECT {account} AS label, {total} FROM {selection.shown} GROUP BY label HAVING {total} > 0"
    return {label: int(nanos) for label, nanos in selection.rows(f"{sql} ORDER BY {total} DESC, label LIMIT {_MOST}")}


def _link(budget: KnownBudget, account: str, query: Query) -> str:
    if not (per := budget.settings.per):
        return ""
    edges = {name: at.isoformat() for name, at in (("since", query.since), ("until", query.until)) if at}
    period = edges | {"timezone": budget.settings.timezone}
    return Name(per, account or NONE).among(*query.exact, period=period, is_unfiltered=True)


def _badge(level: str, budget: KnownBudget, count: str = "") -> Badge:
    return Badge(count + budget.state_at(level), "over" if budget.only_alerts and level == "block" else level)
