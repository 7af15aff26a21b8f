"""The catalog in force. It is replaced whole, off the span path, when a file, a source or the program changes it."""

import copy
import os
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

from spancost.core.catalog.cache import Fetched
from spancost.core.catalog.index import Index, built_in
from spancost.core.catalog.lookup import Catalog, OwnPrices
from spancost.core.catalog.supplies import PublicLists, Supply, stamp_of
from spancost.plugins import PriceSource
from spancost.plugins.loading import PRICE_SOURCES, load
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import logger, warn_once
from spancost.support.typed_values import names
from spancost.support.workers import Worker

STALE_DAYS = 60
_FETCH_SECONDS = 600  # each download has a limit of its own

_registered = Index()
_live: "weakref.WeakSet[LivePrices]" = weakref.WeakSet()
_latest: "list[LivePrices]" = []


class LivePrices:
    """`fetch` brings prices up to date. `interval` is in seconds; at 0, nothing is ever read again.

    Without `sources`, the variable names them.
    """

    def __init__(
        self,
        path: str | None = None,
        fetch: Callable[[Fetched], Fetched] | None = None,
        interval: float = 0,
        sources: Sequence[PriceSource] | None = None,
    ) -> None:
        self._path = path and os.path.abspath(os.path.expanduser(path))
        self._lock, self._stamp = threading.RLock(), stamp_of(self._path)
        self._lists, self.is_closed, self.problem = PublicLists(fetch), False, ""
        self._public = Supply(self._lists, self._lists.fetched.index, _FETCH_SECONDS)
        if sources is None:
            named = names([os.environ.get("SPANCOST_PRICE_SOURCES", "")])
            sources = [load(PRICE_SOURCES, name, "SPANCOST_PRICE_SOURCES") for name in named]
        self._supplies = [Supply(source) for source in sources]
        for supply in self._supplies:
            supply.renew(Catalog(None, _registered, self._public.index))
        self._own = self._read_own(path and os.path.expanduser(path))
        self.rebuild()
        _live.add(self)
        _latest[:] = [self]
        forks.watch(self)
        self._worker: Worker | None = None
        self._watcher: Worker | None = None
        if fetch or ((path or sources) and interval):
            self._worker = Worker("refreshing prices", self.refresh, interval or float("inf"))
        if self._worker and fetch:
            self._worker.wake()
        else:
            self._say_if_stale()

    @property
    def date(self) -> str:
        return max(self._lists.fetched.date, built_in().date)

    def after_fork(self) -> None:
        self._lock = threading.RLock()

    def refresh(self) -> None:
        has_changed = False
        for supply in (self._public, *self._supplies):
            try:
                has_changed |= supply.renew(Catalog(None, _registered, self._public.index))
            except ConfigError as error:
                logger.warning("The last good prices stay in force, because a price source is wrong: %s", error)
        self._look_at_file(has_changed)
        self._say_if_stale()

    def watch_file(self, seconds: float) -> None:
        """Look at the file more often than at the sources."""
        if self._path:
            self._watcher = Worker("watching the price file", self._look_at_file, seconds)

    def as_now(self) -> "LivePrices":
        """A copy that never changes, and that can be closed by itself."""
        still = copy.copy(self)
        still._worker = still._watcher = None
        return still

    def _look_at_file(self, has_new_bases: bool = False) -> None:
        with self._lock:
            stamp, self._stamp, before = self._stamp, stamp_of(self._path), self._own
            if has_new_bases or stamp != self._stamp:
                try:
                    self._own, self.problem = self._read_own(self._path), ""
                except ConfigError as error:
                    self.problem = f"The last good prices stay in force, because the price file is wrong: {error}"
                    logger.warning("%s", self.problem)
            if has_new_bases or self._own is not before:
                self.rebuild()

    def rebuild(self) -> None:
        with self._lock:
            self.catalog = Catalog(self._own, _registered, self._public.index)

    def close(self) -> None:
        self.is_closed = True
        for worker in filter(None, (self._worker, self._watcher)):
            worker.stop()

    def _read_own(self, path: str | None) -> OwnPrices:
        supplied = [supply.index for supply in self._supplies]
        if not path:
            return OwnPrices(supplied=supplied)
        from spancost.core.catalog.price_file import read_price_file

        own = read_price_file(path, _registered, self._public.index, supplied)
        for warning in own.warnings[:20]:
            warn_once("price file", warning, "%s", warning)
        return own

    def _say_if_stale(self) -> None:
        age = (datetime.now(UTC).date() - date.fromisoformat(self.date)).days
        if age > STALE_DAYS:
            warn_once(
                "stale", "", "The price catalog is %d days old. Upgrade spancost, or run `spancost prices update`.", age
            )


def current_prices() -> LivePrices:
    """The prices of the processor or exporter that was made last, or else those that the environment names."""
    return _latest[0] if _latest else LivePrices(os.environ.get("SPANCOST_PRICES"))


def register_model(model: str | None = None, *, prices: Mapping[str, float] | None = None, **fields: Any) -> None:
    """Define a model's prices for this process, from now on. It outranks price files and the built-in catalog.

        register_model("house-chat", prices={"input": 1.00, "output": 4.00})  # USD per million tokens
        register_model(extends="openai/gpt-4o", prices={"input": 2.00})

    The keywords are those of an entry in a price file. A wrong one raises `ConfigError`.
    """
    from spancost.core.catalog.price_file import define

    given = {"model": model, "prices": prices and dict(prices), **fields}
    definition, warnings = define(
        given, current_prices().catalog, f"register_model({model or fields.get('extends')!r})"
    )
    for warning in warnings:
        logger.warning("%s", warning)
    _registered.add(definition)
    for live in list(_live):
        live.rebuild()
