"""The budgets of a file and of the ledgers, with their accounts' limits, as they change."""

from collections.abc import Sequence

from spancost.controls.budgets.files import read_controls
from spancost.controls.budgets.known import KnownBudget, known_budgets
from spancost.controls.budgets.settings import BudgetSettings
from spancost.core.catalog.supplies import stamp_of
from spancost.ledger.locations import is_clickhouse
from spancost.ledger.opening import opened, with_transactions
from spancost.support.errors import ConfigError
from spancost.support.logs import logger


class FollowedBudgets:
    """The relay cannot stop a call, so `at_relay`, the file's budgets only alert."""

    def __init__(self, path: str | None, at_relay: bool) -> None:
        self._path, self._at_relay, self._stamp = path, at_relay, stamp_of(path)
        self._declared, self._digests = self._read_file(), list[object]()
        self.known: list[KnownBudget] = []
        self._file_problem = self._ledger_problem = ""

    @property
    def problem(self) -> str:
        return self._file_problem or self._ledger_problem

    def catch_up(self, ledgers: Sequence[str]) -> bool:
        """Whether anything has changed."""
        before = self.known, self.problem
        if (stamp := stamp_of(self._path)) != self._stamp:
            self._stamp = stamp
            try:
                self._declared, self._file_problem = self._read_file(), ""
            except ConfigError as error:
                self._file_problem = f"The last good budgets are shown, because their file is wrong: {error}"
                logger.warning("%s", self._file_problem)
        try:
            self._read([each for each in ledgers if not is_clickhouse(each)])
            self._ledger_problem = ""
        except ConfigError as error:
            self._ledger_problem = f"The accounts' limits may be out of date. {error}"
            self.known = self.known or self._marked(known_budgets(self._declared, None))
        return before[0] is not self.known or before[1] != self.problem

    def _read_file(self) -> list[BudgetSettings]:
        return [budget._settings for budget in read_controls(self._path).budgets] if self._path else []

    def _read(self, ledgers: Sequence[str]) -> None:
        digests: list[object] = [self._stamp]
        for location in ledgers:
            with opened(location) as ledger:
                from spancost.ledger.budgets import digest

                digests.append(digest(with_transactions(ledger, "has no budgets")))
        if digests == self._digests:
            return
        found = {each.identity: each for each in known_budgets(self._declared, None)}
        for location in ledgers:
            with opened(location) as ledger:
                stored = known_budgets(self._declared, with_transactions(ledger, "has no budgets"))
            found |= {each.identity: each for each in stored if each.limits.changed or each.identity not in found}
        self.known, self._digests = self._marked(list(found.values())), digests

    def _marked(self, budgets: list[KnownBudget]) -> list[KnownBudget]:
        return [
            each._replace(only_alerts=True) if self._at_relay and each.settings in self._declared else each
            for each in budgets
        ]
