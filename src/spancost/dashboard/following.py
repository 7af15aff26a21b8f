"""Keeping an engine up to date with its sources."""

import glob
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, cast

from spancost.ledger.locations import is_ledger
from spancost.ledger.opening import opened, with_transactions
from spancost.report.engines.embedded import Embedded
from spancost.report.loading import Loaded, Sources, copy_rows, load
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.workers import Worker

if TYPE_CHECKING:
    from spancost.report.engines.remote import Remote

_SECONDS = 1.0
# A row can become visible this long after its writer's clock stamped it.
_SETTLING_NS = 60 * 10**9
_MAX_CARRIED = 16
_IDLE_TIMES = 10  # a look at everything is followed by a rest that is so much longer


class Follower:
    """`sources_with` expands the arguments, and carries more attributes down to the calls in files."""

    def __init__(self, arguments: Sequence[str], sources_with: Callable[[Sequence[str]], Sources]) -> None:
        self._arguments, self._sources_with = arguments, sources_with
        self._in_use, self._updating = threading.Lock(), threading.Lock()
        self._carried: list[str] = []
        self._ledger = sources_with(()).sole_ledger if all(map(is_ledger, arguments)) else None
        self._mark = None if self._ledger else self._stamps()
        self._loaded = load(sources_with(()))
        self._next_look, self._is_closed = 0.0, False
        self.version, self.problem = time.time_ns(), ""
        self._worker = Worker("following the sources", self.catch_up, _SECONDS)

    @contextmanager
    def current(self, attributes: Iterable[str] = ()) -> Iterator[Loaded]:
        """For one reader at a time. If the files' spans have attributes that it names, they are carried first."""
        if wanted := [key for key in attributes if key in self._loaded.span_keys and key not in self._carried]:
            with self._updating:
                self._carried = [*self._carried, *wanted][-_MAX_CARRIED:]
                self._reload()
        with self._in_use:
            yield self._loaded

    def catch_up(self) -> None:
        with self._updating:
            if self._is_closed:
                return
            try:
                has_changed, problem = self._follow_ledger(self._ledger) if self._ledger else self._follow_all(), ""
            except ConfigError as error:
                has_changed, problem = False, f"The figures may be out of date. {error}"
            if problem and not self.problem:
                logger.warning("%s", problem)
            if has_changed or problem != self.problem:
                self.version, self.problem = self.version + 1, problem

    def close(self) -> None:
        self._worker.stop()
        with self._updating, self._in_use:
            self._is_closed = True
            self._loaded.engine.close()

    def _follow_ledger(self, location: str) -> bool:
        """Recent rows are compared each time. Older ones change only if they are pruned, repriced or late."""
        if not isinstance(engine := self._loaded.engine, Embedded):
            with self._in_use:
                return cast("Remote", engine).catch_up()
        edge = time.time_ns() - _SETTLING_NS

        def differs(since_ns: int, before_ns: int) -> bool:
            with opened(location) as ledger:
                theirs = with_transactions(ledger, "is not copied").digest(since_ns, before_ns)
            with self._in_use:
                return theirs != engine.digest(since_ns, before_ns)

        if self._is_due():
            with self._resting():
                is_stale = differs(0, edge)
            if is_stale:
                self._reload()
                return True
        if has_changed := differs(edge, 2**63 - 1):
            with self._in_use:
                copy_rows(location, engine, written_from_ns=edge)
        return has_changed

    def _follow_all(self) -> bool:
        """A new span can change how earlier ones count, so everything is read again."""
        if not self._is_due():
            return False
        with self._resting():
            mark = self._stamps()
        if has_changed := mark != self._mark:
            self._reload()
            self._mark = mark
        return has_changed

    def _reload(self) -> None:
        loaded = load(self._sources_with(self._carried))
        with self._in_use:
            self._loaded.engine.close()
            self._loaded = loaded

    def _is_due(self) -> bool:
        return time.monotonic() >= self._next_look

    @contextmanager
    def _resting(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._next_look = time.monotonic() + _IDLE_TIMES * (time.monotonic() - began)

    def _stamps(self) -> list[object]:
        return [stamp for argument in self._arguments for stamp in _stamps_of(argument)]


def _stamps_of(argument: str) -> Iterator[object]:
    if is_ledger(argument):
        with opened(argument) as ledger:
            yield ledger.digest()
        return
    for path in [argument] if os.path.exists(argument) else glob.glob(os.path.expanduser(argument), recursive=True):
        if is_ledger(path):
            yield from _stamps_of(path)
            continue
        inside = [os.path.join(parent, name) for parent, _, names in os.walk(path) for name in names]
        for file in sorted(inside) or [path]:
            with suppress(OSError):  # it was rotated away just now
                status = os.stat(file)
                yield file, status.st_size, status.st_mtime_ns
