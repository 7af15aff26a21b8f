"""Connecting budgets to a pipeline: its calls, its prices, and through its ledger, other processes' spend."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from spancost.controls.budgets.alerts import Alert
from spancost.controls.budgets.budget import Budget
from spancost.controls.budgets.known import identities
from spancost.controls.budgets.restrictions import Restrictions
from spancost.controls.budgets.scopes import check_carried
from spancost.controls.budgets.settings import BudgetSettings
from spancost.controls.budgets.tracker import Tracker
from spancost.core.pipeline import Pipeline
from spancost.core.types import Change
from spancost.ledger.rows import NEVER
from spancost.support import exits
from spancost.support.deadlines import Deadline, flush_all
from spancost.support.errors import ConfigError

if TYPE_CHECKING:
    from spancost.controls.budgets.leases import Leases
    from spancost.controls.budgets.shared_limits import SharedLimits
    from spancost.ledger.writer import Ledger
    from spancost.metrics.meters import BudgetReading, MetricsSink

_CLOSING_SECONDS = 5


class BudgetSink:
    """Its list of budgets is replaced, and never changed."""

    def __init__(
        self, budgets: list[Budget], pipeline: Pipeline, ledger: "Ledger | None", metrics: "MetricsSink | None"
    ) -> None:
        self.budgets, self.enforced = budgets, [each for each in budgets if each._settings.enforce]
        self._pipeline, self._ledger, self._metrics = pipeline, ledger, metrics
        self.sharing, self.carried = None, pipeline.counter.carried
        self.lacks: dict[str, str] = {}  # by setting: what this integration would need for it
        self.tell_rules: Callable[[BudgetSettings, Alert], None] | None = None
        self._leases: dict[Budget, Leases] = {}
        self._limits: SharedLimits | None = None
        self.check(budgets)
        if ledger and ledger.has_transactions:
            from spancost.controls.budgets import shared_limits
            from spancost.controls.budgets.sharing import Sharing

            self.sharing = Sharing(ledger)
            self._limits = shared_limits.SharedLimits(self.sharing.database)
        self.restrictions = Restrictions(self.sharing.database if self.sharing else None)
        if metrics:
            metrics.sums.watch_budgets(self)
        exits.watch(self)

    def check(self, budgets: Sequence[Budget]) -> None:
        for budget in budgets:
            place = budget._place or f"the budget {budget._tracker.name!r}"
            check_carried(budget._settings.scopes, self.carried, place)
            for setting, lacking in self.lacks.items():
                if getattr(budget._settings, setting):
                    raise ConfigError(f"the budget {budget._tracker.name!r}: {setting} needs {lacking}")
        if budgets and self._ledger:  # rules alone can do with any ledger
            from spancost.ledger.opening import with_transactions

            with_transactions(self._ledger.database, "cannot share budgets. Use SQLite or PostgreSQL for them.")

    def start(self) -> None:
        """Once the rules listen, since reading the ledger can set off alerts."""
        self._connect(self.budgets)
        if self.sharing:
            self.sharing.start()
        self._open(self.budgets)

    def replace(self, edited: Sequence[Budget]) -> None:
        """A budget that counts the same calls as one before goes on from that one's spend."""
        dropped, budgets = [each for each in self.budgets if each not in edited], list[Budget]()
        for budget in edited:
            if budget not in self.budgets and (earlier := _predecessor(budget, dropped, edited)):
                dropped.remove(earlier)
                earlier._take_settings_of(budget)
                budget = earlier
            budgets.append(budget)
        added = [each for each in budgets if each not in self.budgets]
        shared = [budget._tracker for budget in added if self.sharing]
        for tracker in shared:  # it must be in the list before its time begins
            tracker.fed_from_ns = NEVER
        self.budgets = budgets
        for tracker in shared:
            tracker.fed_from_ns = time.time_ns()
        self._connect(added)
        if self.sharing and added:
            self.sharing.ledger.flush(_CLOSING_SECONDS)
            self.sharing.read_all()
        self._open(added)
        self.enforced = [each for each in budgets if each._settings.enforce]
        for budget in dropped:
            if leases := self._leases.pop(budget, None):
                leases.close()
                leases.give_back(_CLOSING_SECONDS)
            budget._tracker.courier.flush(_CLOSING_SECONDS)
            budget._tracker.courier.say_what_is_left()

    def _connect(self, added: Sequence[Budget]) -> None:
        trackers = [budget._tracker for budget in self.budgets]
        for budget in added:
            budget._prices, budget._pipeline = self._pipeline.prices, self._pipeline
            budget._restrictions = self.restrictions
            if self._metrics:
                budget._tracker.courier.count = self._metrics.sums.count_alert
            if self.tell_rules:
                budget._tracker.courier.tell_rules = partial(_tell, self.tell_rules, budget._tracker)
        if self.sharing and self._limits:
            self.sharing.expect(trackers)
            self._limits.follow(trackers, identities([each.settings for each in trackers]))
            self.sharing.trackers = trackers

    def _open(self, added: Sequence[Budget]) -> None:
        readers = [each.worker for each in (self.sharing, self.restrictions, self._limits) if each and each.worker]
        for budget in added:
            budget._readers, budget._limits_writer = readers, self._limits.worker if self._limits else None
            if budget._settings.strict and self.sharing and self.sharing.reads_for(budget._tracker):
                from spancost.controls.budgets import leases

                self._leases[budget] = budget._leases = leases.Leases(budget._tracker, self.sharing)

    def readings(self) -> "list[BudgetReading]":
        """Accounts are named only where the user has asked for such a label."""
        from spancost.controls.budgets.gauges import readings_of

        named = (None, "project", *(self._metrics.labels if self._metrics else ()))
        return [
            each for budget in self.budgets if budget._settings.per in named for each in readings_of(budget._tracker)
        ]

    def put(self, changes: Sequence[Change]) -> None:
        signed = [
            (record, sign)
            for change in changes
            for record, sign in zip(change, (1, -1), strict=True)
            if record and ((record.cost.amount and record.cost.amount.total) or record.call.presumed)
            # With a ledger, a span that was priced elsewhere is counted from there, since its pricer may write it too.
            if not (self.sharing and record.cost.is_written)
        ]
        for budget in self.budgets if signed else ():
            tracker = budget._tracker
            passes_on = self.sharing is not None and signed[0][0].call.result is not None
            with tracker.lock:
                added = tracker.count(signed, self, passes_on)
                if passes_on and (leases := budget._leases):
                    leases.note_passed_on(added)
            if not (signed[0][0].is_provisional or signed[0][0].call.result):  # their owner can be named elsewhere
                tracker.warn_if_stray(signed[0][0].owner)

    def flush(self, seconds: float) -> bool:
        saving = [self._limits.save] if self._limits and seconds else []
        return flush_all((*saving, *(each._tracker.courier.flush for each in self.budgets)), seconds)

    def before_exit(self, seconds: float, is_sudden: bool) -> None:
        deadline = Deadline(seconds)
        for leases in list(self._leases.values()):
            leases.give_back(min(deadline.left, _CLOSING_SECONDS))
        self.restrictions.save(min(deadline.left, _CLOSING_SECONDS))
        self.flush(deadline.left)

    def close(self, seconds: float) -> None:
        exits.forget(self)
        if self._metrics:
            self._metrics.sums.forget_budgets(self)
        for leases in list(self._leases.values()):
            leases.close()
        self.restrictions.close()
        self.before_exit(seconds, is_sudden=False)
        for budget in self.budgets:
            budget._tracker.courier.say_what_is_left()
        if self.sharing and self._limits:
            self._limits.worker.stop()
            self._limits.say_what_is_left()
            self.sharing.close()


def _predecessor(budget: Budget, dropped: Sequence[Budget], edited: Sequence[Budget]) -> Budget | None:
    """Of several that count alike, each keeps to its name."""
    titles, settings = {each._settings.title for each in edited}, budget._settings
    alike = [each for each in dropped if each._settings.counts_as(settings)]
    same = (each for each in alike if each._settings.title == settings.title)
    return next(same, None) or next((each for each in alike if each._settings.title not in titles), None)


def _tell(rules: Callable[[BudgetSettings, Alert], None], tracker: Tracker, alert: Alert) -> None:
    rules(tracker.settings, alert)
