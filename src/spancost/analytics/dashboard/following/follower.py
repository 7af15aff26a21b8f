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
from spancost.core.catalog.live import LivePrices
from spancost.otlp.files.reader import BadFile
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.workers import Worker

_SECONDS = 1.0
_MAX_CARRIED = 16
_QUARTER = 900  # seconds; in any time zone, a period begins on one


class _Closed(Exception):
    """It ends a load that nobody will look at."""


class Follower:
    """`sources_with` expands the arguments, and carries more attributes down to the calls in files.

    It has no figures until `start` has returned.
    """

    def __init__(
        self, sources_with: Callable[[Sequence[str]], Sources], prices: LivePrices, budgets: FollowedBudgets
    ) -> None:
        self._sources_with, self._prices, self.budgets = sources_with, prices, budgets
        self._in_use, self._updating = threading.Lock(), threading.Lock()
        self._carried: list[str] = []
        self._changes, self._problem, self._is_closed = time.time_ns(), "", False
        self._told: list[str] = []
        self._worker: Worker | None = None
        self.progress: tuple[str, int, int | None] = ("Starting", 0, None)

    @property
    def problems(self) -> list[str]:
        """Why what is shown may be out of date."""
        return list(filter(None, (self._problem, self._prices.problem, self.budgets.problem)))

    @property
    def version(self) -> str:
        """It changes with the clock too, since budgets' periods and such as `today` do."""
        return f"{self._changes}-{int(time.time()) // _QUARTER}"

    def start(self) -> None:
        with self._updating, suppress(_Closed):
            self._note("Starting", 0, None)
            self._followed = self._load()
            self._worker = Worker("following the sources", self.catch_up, _SECONDS)
            self.budgets.catch_up(self._followed.ledgers)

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
            except _Closed:
                return
            has_changed |= not problem and self.budgets.catch_up(self._followed.ledgers)
            if problem and not self._problem:
                logger.warning("%s", problem)
            self._problem = problem
            if has_changed or self.problems != self._told:
                self._changes, self._told = self._changes + 1, self.problems

    def close(self) -> None:
        self._is_closed = True
        with self._updating, self._in_use:
            if self._worker:
                self._worker.stop()
                self._followed.close()

    def _follow(self) -> bool:
        with suppress(StartOver, BadFile):  # only the whole file shows whether it is broken, and in which line
            return self._followed.catch_up(self._in_use)
        self._reload()
        return True

    def _load(self) -> Sole | Merged:
        sources = partial(self._sources_with, self._carried)
        return Sole(sources, self._note) if sources().sole_ledger else Merged(sources, self._prices, self._note)

    def _note(self, doing: str, done: int, total: int | None) -> None:
        if self._is_closed:
            raise _Closed
        self.progress = doing, done, total

    def _reload(self) -> None:
        followed = self._load()
        with self._in_use:
            self._followed.close()
            self._followed = followed
