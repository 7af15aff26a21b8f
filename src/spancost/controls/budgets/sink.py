"""Connecting budgets to a pipeline: its calls, its prices, and through its ledger, other processes' spend."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from spancost.controls.budgets.budget import Budget
from spancost.controls.budgets.known import identities
from spancost.controls.budgets.restrictions import Restrictions
from spancost.controls.budgets.scopes import check_carried
from spancost.controls.budgets.settings import BudgetFile
from spancost.core.pipeline import Pipeline
from spancost.core.types import Change
from spancost.support import config_files, exits
from spancost.support.deadlines import Deadline, flush_all
from spancost.support.errors import ConfigError
from spancost.support.logs import logger

if TYPE_CHECKING:
    from spancost.controls.budgets.leases import Leases
    from spancost.controls.budgets.shared_limits import SharedLimits
    from spancost.ledger.writer import Ledger
    from spancost.metrics import Metrics

_CLOSING_SECONDS = 5


class Controls(NamedTuple):
    budgets: list[Budget]
    rules: list[tuple[str, list[Any]]]  # each file's, unchecked, with its path


class BudgetSink:
    def __init__(
        self, budgets: list[Budget], pipeline: Pipeline, ledger: "Ledger | None", metrics: "Metrics | None"
    ) -> None:
        self.budgets, self._trackers = budgets, [budget._tracker for budget in budgets]
        self.sharing, self.carried = None, pipeline.counter.carried
        for budget in budgets:
            check_carried(budget._settings.scopes, self.carried, f"the budget {budget._tracker.name!r}")
        self._leases: list[Leases] = []
        self._limits: SharedLimits | None = None
        if ledger and (budgets or ledger.has_transactions):  # rules alone can do without
            from spancost.controls.budgets import shared_limits
            from spancost.controls.budgets.sharing import Sharing

            self.sharing = Sharing(self._trackers, ledger)
            self._limits = shared_limits.SharedLimits(self.sharing.database)
        self.restrictions = Restrictions(self.sharing.database if self.sharing else None)
        for budget in budgets:
            budget._prices, budget._pipeline, budget._restrictions = pipeline.prices, pipeline, self.restrictions
            if metrics:
                budget._tracker.courier.count = metrics.count_alert
            if budget._settings.strict and self.sharing and self.sharing.reads_for(budget._tracker):
                from spancost.controls.budgets import leases

                budget._leases = leases.Leases(budget._tracker, self.sharing)
                self._leases.append(budget._leases)
        exits.watch(self)

    def start(self) -> None:
        """Once the rules listen, since reading the ledger can set off alerts."""
        if self.sharing and self._limits:
            self._limits.follow(self._trackers, identities([each.settings for each in self._trackers]))
            self.sharing.start()
        readers = [each.worker for each in (self.sharing, self.restrictions, self._limits) if each and each.worker]
        for budget in self.budgets:
            budget._readers, budget._limits_writer = readers, self._limits.worker if self._limits else None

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
        return flush_all((*saving, *(tracker.courier.flush for tracker in self._trackers)), seconds)

    def before_exit(self, seconds: float, is_sudden: bool) -> None:
        deadline = Deadline(seconds)
        for leases in self._leases:
            leases.give_back(min(deadline.left, _CLOSING_SECONDS))
        self.restrictions.save(min(deadline.left, _CLOSING_SECONDS))
        self.flush(deadline.left)

    def close(self, seconds: float) -> None:
        exits.forget(self)
        for leases in self._leases:
            leases.close()
        self.restrictions.close()
        self.before_exit(seconds, is_sudden=False)
        for tracker in self._trackers:
            for outbox in tracker.courier.outboxes:
                outbox.say_what_is_left()
        if self.sharing and self._limits:
            self._limits.worker.stop()
            self._limits.say_what_is_left()
            self.sharing.close()


def controls_of(given: object) -> Controls:
    """From budgets and paths of files, or from one of either."""
    listed: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(each, Budget | str | os.PathLike) for each in listed):
        raise ConfigError("budgets: should be a list of Budget objects, or the path of a file")
    controls = Controls([], [])
    for each in dict.fromkeys(listed):
        found = Controls([each], []) if isinstance(each, Budget) else read_controls(os.fsdecode(each))
        controls.budgets.extend(found.budgets)
        controls.rules.extend(found.rules)
    return controls


def read_controls(path: str) -> Controls:
    budgets: dict[str, Budget] = {}
    warnings: list[str] = []
    file = config_files.load(os.path.expanduser(path), BudgetFile, warnings)
    for warning in warnings:
        logger.warning("%s", warning)
    for at, settings in enumerate(file.budgets):
        try:
            budget = Budget(**dict(settings))
        except ConfigError as error:
            raise ConfigError(f"{path}: budgets[{at}]: {error}") from None
        if budgets.setdefault(budget._tracker.name, budget) is not budget:
            raise ConfigError(f"{path}: budgets[{at}]: name: {budget._tracker.name!r} is given twice")
    return Controls(list(budgets.values()), [(path, file.rules)] if file.rules else [])
