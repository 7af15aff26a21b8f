"""Rules in a live process. They are a sink, and each action has a thread of its own."""

import json
import threading
import time
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from spancost.controls.budgets.alerts import Alert
from spancost.controls.budgets.scopes import check_carried
from spancost.controls.budgets.settings import BudgetSettings
from spancost.controls.budgets.sink import BudgetSink
from spancost.controls.rules.actions import Suspend, actions_of
from spancost.controls.rules.events import Firing, Watch
from spancost.controls.rules.notifiers import NOTIFIERS
from spancost.controls.rules.schema import Rule, RuleInFile
from spancost.core.types import Change
from spancost.ledger.plugin_delivery import PluginDelivery
from spancost.plugins import Action, CallRecord, Event
from spancost.support import forks
from spancost.support.deadlines import flush_all
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.outbox import Outbox, Undelivered

_WATCH_SECONDS, _RETIRING_SECONDS = 0.1, 5
_UNASKED = "it acts through a budget, here or in a process that shares a SQLite or PostgreSQL ledger"


def _outbox_for(rule: str, name: str, action: Action) -> Outbox[Event]:
    """Our notifiers are tried until they get through. A plug-in is promised each event once."""

    def run_once(event: Event) -> None:
        try:
            action.run(event)
        except Exception as error:
            cause = error if isinstance(error, Undelivered) else repr(error)
            logger.warning("The action %s of the rule %r failed: %s", name, rule, cause)

    is_notifier = isinstance(action, tuple(NOTIFIERS.values()))
    return Outbox(f"the action {name} of the rule {rule!r}", action.run if is_notifier else run_once)


class Prepared(NamedTuple):
    """Rules that have been checked, with their actions."""

    rules: list[Rule]
    actions: dict[str, list[tuple[str, Action]]]
    restricted: dict[str, list[str]]


def prepared(rules: Sequence[RuleInFile], settings: Sequence[BudgetSettings], budgets: BudgetSink) -> Prepared:
    made = {placed.rule.name: list(actions_of(placed, settings)) for placed in rules}
    restricting = {name: [each for _, each in made[name] if isinstance(each, Suspend)] for name in made}
    for rule, place in rules:
        named = (rule.per, *rule.only, *(action.scope for action in restricting[rule.name]))
        check_carried(filter(None, named), budgets.carried, place)
        for action in restricting[rule.name]:
            if not (budgets.sharing or settings):
                raise ConfigError(f"{place}: {action.kind}: {_UNASKED}")
            if action.seconds is None and not budgets.sharing:
                raise ConfigError(f"{place}: {action.kind}: with no ledger it could never be lifted, so give it `for`")
            action._impose = budgets.restrictions.impose
    scopes = {name: [action.scope for action in actions] for name, actions in restricting.items()}
    return Prepared([rule for rule, _ in rules], made, scopes)


class _Reactions:
    def __init__(self, budgets: BudgetSink) -> None:
        self._sharing, self._watch, self._lock = budgets.sharing, Watch([], {}), threading.Lock()
        self._outboxes: dict[str, list[Outbox[Event]]] = {}
        self._numbers = count()
        budgets.tell_rules = self._see_alert
        forks.watch(self)

    def after_fork(self) -> None:
        self._lock = threading.Lock()

    def take(self, new: Prepared) -> list[Outbox[Event]]:
        """A rule whose actions are the same keeps its waiting messages. Returns the outboxes that are left over."""
        before, done = self.outboxes, {rule.name: rule.do for rule in self._watch.rules}
        outboxes = {
            rule.name: self._outboxes[rule.name]
            if done.get(rule.name) == rule.do
            else [_outbox_for(rule.name, *each) for each in new.actions[rule.name]]
            for rule in new.rules
        }
        with self._lock:
            self._watch.rules, self._watch.restricted, self._outboxes = new.rules, new.restricted, outboxes
        return [each for each in before if each not in self.outboxes]

    def write(self, calls: Sequence[CallRecord]) -> None:
        with self._lock:
            firings = [firing for call in calls for firing in self._watch.see_call(call)]
        self._fire(firings)

    @property
    def outboxes(self) -> list[Outbox[Event]]:
        return [outbox for of_rule in self._outboxes.values() for outbox in of_rule]

    def _see_alert(self, budget: BudgetSettings, alert: Alert) -> None:
        with self._lock:
            firings = list(self._watch.see_alert(alert, budget, time.time()))
        self._fire(firings)

    def _fire(self, firings: Iterable[Firing]) -> None:
        """With a ledger, one process acts for all."""
        for rule, event, subject in firings:
            if not (self._sharing and rule.cooldown) or self._sharing.claim(
                json.dumps(["rule", *subject]), rule.cooldown
            ):
                for outbox in self._outboxes.get(rule.name, ()):
                    outbox.add(str(next(self._numbers)), event)


class Rules(PluginDelivery):
    def __init__(self, rules: Prepared, budgets: BudgetSink) -> None:
        self._reactions, self._budgets = _Reactions(budgets), budgets
        self.replace(rules)
        super().__init__(self._reactions, "the rules", (), _WATCH_SECONDS)

    def replace(self, rules: Prepared) -> None:
        left_over, self._has_rules = self._reactions.take(rules), bool(rules.rules)
        flush_all((outbox.flush for outbox in left_over), _RETIRING_SECONDS)
        _retire(left_over)

    def put(self, changes: Sequence[Change]) -> None:
        if self._has_rules:
            super().put(changes)

    def flush(self, seconds: float) -> bool:
        steps = (super().flush, self._budgets.flush, *(outbox.flush for outbox in self._reactions.outboxes))
        return flush_all(steps, seconds)

    def close(self, seconds: float) -> None:
        super().close(seconds)
        _retire(self._reactions.outboxes)


def _retire(outboxes: Iterable[Outbox[Event]]) -> None:
    for outbox in outboxes:
        outbox.stop()
        outbox.say_what_is_left()
