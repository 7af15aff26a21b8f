"""Connecting budgets to a pipeline: its calls, its prices, and through its ledger, other processes' spend."""

import os
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from spancost.budgets.budget import Budget
from spancost.budgets.policy import BudgetFile
from spancost.pipeline import Pipeline
from spancost.support import config_files
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.types import Entry

if TYPE_CHECKING:
    from spancost.ledger.writer import Ledger
    from spancost.metrics import Metrics

_CLOSING_SECONDS = 5


class BudgetSink:
    def __init__(self, budgets: object, pipeline: Pipeline, ledger: "Ledger | None", metrics: "Metrics | None") -> None:
        listed = read_budgets(os.fsdecode(budgets)) if isinstance(budgets, str | os.PathLike) else _listed(budgets)
        self._trackers = [budget._tracker for budget in listed]
        self._sharing = None
        for budget in listed:
            budget._prices, budget._pipeline = pipeline.prices, pipeline
            if metrics:
                budget._tracker.courier.count = metrics.count_alert
        if ledger:
            from spancost.budgets.sharing import Sharing

            self._sharing = Sharing(self._trackers, ledger)

    def add(self, entry: Entry) -> None:
        # With a ledger, a span that was priced elsewhere is counted from there, since its pricer may write it too.
        if (amount := entry.cost.amount) and amount.total and not (self._sharing and entry.cost.is_written):
            for tracker in self._trackers:
                tracker.count(entry, entry.sign * amount.total)

    def flush(self, seconds: float) -> bool:
        deadline = time.monotonic() + min(seconds, _CLOSING_SECONDS)
        return all(tracker.courier.flush(deadline - time.monotonic()) for tracker in self._trackers)

    def close(self) -> None:
        self.flush(_CLOSING_SECONDS)
        if self._sharing:
            self._sharing.close()


def read_budgets(path: str) -> list[Budget]:
    budgets: dict[str, Budget] = {}
    warnings: list[str] = []
    file = config_files.load(os.path.expanduser(path), BudgetFile, warnings)
    for warning in warnings:
        logger.warning("%s", warning)
    for at, policy in enumerate(file.budgets):
        try:
            budget = Budget(**dict(policy))
        except ConfigError as error:
            raise ConfigError(f"{path}: budgets[{at}]: {error}") from None
        if budgets.setdefault(budget._tracker.name, budget) is not budget:
            raise ConfigError(f"{path}: budgets[{at}]: name: {budget._tracker.name!r} is given twice")
    return list(budgets.values())


def _listed(budgets: object) -> list[Budget]:
    listed: list[Any] = list(budgets) if isinstance(budgets, Iterable) else [budgets]
    if not all(isinstance(budget, Budget) for budget in listed):
        raise ConfigError("budgets: should be a list of Budget objects, or the path of a file")
    return list(dict.fromkeys(listed))
