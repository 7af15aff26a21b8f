"""Waiting for a plug-in, but only so long."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from spancost.support import forks
from spancost.support.logs import warn_once

Result = TypeVar("Result")


class Guarded:
    """While one call is overdue, no other is made, so a plug-in that hangs costs one wait and few threads."""

    def __init__(self, plugin: object, seconds: float) -> None:
        self.name, self._seconds = type(plugin).__name__, seconds
        self._overdue: Future[object] | None = None
        forks.watch(self)

    def after_fork(self) -> None:
        self._overdue = None

    def call(self, work: Callable[[], Result]) -> Result | None:
        """None if it raises or takes too long."""
        if self._overdue and not self._overdue.done():
            return None
        future: Future[Any] = Future()
        try:
            threading.Thread(target=contextvars.copy_context().run, args=(_run, work, future), daemon=True).start()
        except RuntimeError as error:  # no thread can be had just now
            future.set_exception(error)
        try:
            result: Result = future.result(self._seconds)
        except BaseException as error:
            if not (isinstance(error, Exception) or future.done()):
                raise  # the application's own interrupt
            self._overdue = future
            cause = f"raised {error!r}" if future.done() else f"took more than {self._seconds:g} seconds"
            warn_once(
                "plug-in", (self.name, type(error).__name__), "The plug-in %s %s, and is passed over.", self.name, cause
            )
            return None
        return result


def _run(work: Callable[[], object], future: "Future[object]") -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)
