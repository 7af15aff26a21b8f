"""Adding budgets and rules to a pipeline, and keeping them as their files say."""

import os
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from spancost.controls.budgets.budget import Budget
from spancost.controls.budgets.files import Controls, controls_of, sources_in
from spancost.controls.budgets.sink import BudgetSink
from spancost.core.catalog.supplies import stamp_of
from spancost.core.pipeline import Pipeline
from spancost.core.types import Change, RecordSink
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.workers import Worker

if TYPE_CHECKING:
    from spancost.controls.rules.running import Prepared, Rules
    from spancost.ledger.writer import Ledger
    from spancost.metrics.meters import MetricsSink

LOOK_SECONDS = 1.0


def add_controls(given: object, pipeline: Pipeline, ledger: "Ledger | None", metrics: "MetricsSink | None") -> None:
    sources = sources_in(given)
    # The program may change its working folder.
    lasting = [each if isinstance(each, Budget) else os.path.abspath(os.path.expanduser(each)) for each in sources]
    stamps, controls = _stamps_of(lasting), controls_of(sources)
    pipeline.sinks.append(budgets := BudgetSink(controls.budgets, pipeline, ledger, metrics))
    if not stamps:
        budgets.start()
        return
    from spancost.controls.rules.running import Rules

    pipeline.sinks.append(rules := Rules(_rules_of(controls, budgets), budgets))
    budgets.start()
    pipeline.sinks.append(Reloader(lasting, stamps, budgets, rules))


class Reloader(RecordSink):
    """It is a sink only to be closed with the others."""

    def __init__(self, sources: list[Budget | str], stamps: list[object], budgets: BudgetSink, rules: "Rules") -> None:
        self._sources, self._budgets, self._rules = sources, budgets, rules
        self._read = self._seen = stamps
        self._is_closed = False
        self.after_fork()
        forks.watch(self)
        self._worker = Worker("following the budget file", self._look, LOOK_SECONDS)

    def after_fork(self) -> None:
        self._lock = threading.Lock()

    def put(self, changes: Sequence[Change]) -> None:
        return

    def close(self, seconds: float) -> None:
        self._worker.stop()
        self._is_closed = True
        if self._lock.acquire(timeout=seconds):
            self._lock.release()

    def _look(self) -> None:
        """A file must stay the same between two looks, since half of one can be a valid file too."""
        before, self._seen = self._seen, _stamps_of(self._sources)
        if self._seen != before or self._seen == self._read:
            return
        try:
            controls = controls_of(self._sources)
            self._budgets.check(controls.budgets)
            rules = _rules_of(controls, self._budgets)
        except ConfigError as error:
            logger.warning("The last good budgets and rules stay in force, because their file is wrong: %s", error)
        else:
            with self._lock:
                if not self._is_closed:
                    self._rules.replace(rules)
                    self._budgets.replace(controls.budgets)
                    logger.info("The edited budgets and rules are in force.")
        finally:
            self._read = before


def _stamps_of(sources: Sequence[Budget | str]) -> list[object]:
    return [stamp_of(each) for each in sources if isinstance(each, str)]


def _rules_of(controls: Controls, budgets: BudgetSink) -> "Prepared":
    from spancost.controls.rules.running import prepared
    from spancost.controls.rules.schema import checked

    settings = [budget._settings for budget in controls.budgets]
    return prepared(checked(controls.rules, settings), settings, budgets)
