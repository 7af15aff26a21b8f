"""What rules would have done, had they seen a ledger's calls. Nothing is sent, and nothing is restricted."""

import math
from collections.abc import Iterable, Iterator, Sequence

from spancost.controls.budgets.accounts import MAX_ACCOUNTS
from spancost.controls.budgets.limits import Limits
from spancost.controls.budgets.scopes import is_attribute, value_in
from spancost.controls.budgets.settings import BudgetSettings
from spancost.controls.budgets.tracker import alert_of
from spancost.controls.rules.actions import Suspend, actions_of
from spancost.controls.rules.events import Firing, Watch
from spancost.controls.rules.schema import RuleInFile
from spancost.core.types import NANOS_PER_USD
from spancost.plugins import CallRecord
from spancost.support.bounded import Recent
from spancost.support.times import bounds, zone_of


def watch_for(rules: Sequence[RuleInFile], budgets: Sequence[BudgetSettings]) -> tuple[Watch, list[str]]:
    """With the attributes that the calls must carry for it."""
    made = {each.rule.name: actions_of(each, budgets, only_restricting=True) for each in rules}
    scopes = {name: [action.scope for _, action in made[name] if isinstance(action, Suspend)] for name in made}
    named = [scope for rule, _ in rules for scope in (rule.per, *rule.only, *scopes[rule.name])]
    named += [scope for budget in budgets for scope in budget.scopes]
    return Watch([each.rule for each in rules], scopes), [each for each in named if each and is_attribute(each)]


def replay(calls: Iterable[CallRecord], watch: Watch, budgets: Sequence[BudgetSettings]) -> Iterator[Firing]:
    """The calls come in the order in which they ended."""
    spent: Recent[tuple[str, float, str], int] = Recent(4 * MAX_ACCOUNTS, math.inf)
    watched = [(each, each.title, zone_of(each.timezone), Limits(each)) for each in budgets]
    for call in calls:
        yield from watch.see_call(call)
        time = (call.start_ns + call.duration_ns) / 1e9
        for budget, title, zone, limits in watched:
            if call.cost_nanos and all(value_in(call, field) == value for field, value in budget.only.items()):
                account = value_in(call, budget.account_field) if budget.per else ""
                key = (title, bounds(budget.period, time, zone)[0] if budget.period else 0, account)
                spent.put(key, after := (before := spent.get(key) or 0) + call.cost_nanos)
                limit = limits.of(account)
                if passed := [level for level, nanos in limit.thresholds.items() if before < nanos <= after]:
                    alert = alert_of(budget, limit, passed[-1], account, after / NANOS_PER_USD)
                    yield from watch.see_alert(alert, budget, time)
