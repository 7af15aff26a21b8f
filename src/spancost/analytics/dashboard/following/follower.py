"""The thread that follows the sources, and the lock that readers share with it."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from spancost.analytics.dashboard.following.budgets import FollowedBudgets
from spancost.analytics.dashboard.following.looking import StartOver
from spancost.analytics.dashboard.following.merged import Merged
from spancost.analytics.dashboard.following.sole import Sole
from spancost.analytics.report.loading import Loaded, Sources
from spancost.otlp.files.reader import BadFile
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.workers import Worker

_SECONDS = 1.0
_MAX_CARRIED = 16


class Follower:
    """`sources_with` expands the arguments, and carries more attributes down to the calls in files."""

    def __init__(
        self, sources_with: Callable[[Sequence[str]], Sources], price_file: str | None, budgets: FollowedBudgets
    ) -> None:
        self._sources_with, self._price_file = sources_with, price_file
        self.budgets = budgets
        self._in_use, self._updating = threading.Lock(), threading.Lock()
        self._carried: list[str] = []
        self._followed, self._is_closed = self._load(), False
        budgets.catch_up(self._followed.ledgers)
        self.version, self.problem = time.time_ns(), ""
        self._worker = Worker("following the sources", self.catch_up, _SECONDS)

    @contextmanager
    def current(self, attributes: Iterable[str] = ()) -> Iterator[Loaded]:
        """For one reader at a time. If the files' spans have attributes that it names, they are carried first."""
        known = self._followed.loaded.span_keys
        if wanted := [key for key in attributes if key in known and key not in self._carried]:
            with self._updating:
                self._carried = [*self._carried, *wanted][-_MAX_CARRIED:]
                self._reload()
        with self._in_use:
            yield self._followed.loaded

    def catch_up(self) -> None:
        with self._updating:
            if self._is_closed:
                return
            try:
                has_changed, problem = self._follow(), ""
            except ConfigError as error:
                has_changed, problem = False, f"The figures may be out of date. {error}"
            has_changed |= not problem and self.budgets.catch_up(self._followed.ledgers)
            if problem and not self.problem:
                logger.warning("%s", problem)
            if has_changed or problem != self.problem:
                self.version, self.problem = self.version + 1, problem

    def close(self) -> None:
        self._worker.stop()
        with self._updating, self._in_use:
            self._is_closed = True
            self._followed.close()

    def _follow(self) -> bool:
        with suppress(StartOver, BadFile):  # only the whole file shows whether it is broken, and in which line
            return self._followed.catch_up(self._in_use)
        self._reload()
        return True

    def _load(self) -> Sole | Merged:
        sources = partial(self._sources_with, self._carried)
        return Sole(sources) if sources().sole_ledger else Merged(sources, self._price_file)

    def _reload(self) -> None:
        followed = self._load()
        with self._in_use:
            self._followed.close()
            self._followed = followed
