"""One ledger, whose rows can be used as they are."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, cast

from spancost.analytics.dashboard.following.looking import Pace, StartOver
from spancost.analytics.report.engines.embedded import Embedded
from spancost.analytics.report.loading import Sources, copy_rows, load
from spancost.analytics.report.sources import Progress
from spancost.ledger.opening import opened, with_transactions
from spancost.ledger.rows import settled_ns

if TYPE_CHECKING:
    from spancost.analytics.report.engines.remote import Remote


class Sole:
    def __init__(self, sources: Callable[[], Sources], progress: Progress) -> None:
        self._sources, self._pace = sources, Pace()
        self._location = (now := sources()).locations[0]
        self.loaded, self.ledgers = load(now, 0, progress), [self._location]
        self.close = self.loaded.engine.close

    def catch_up(self, in_use: AbstractContextManager[object]) -> bool:
        """Recent rows are compared each time. Older ones change only if they are pruned, repriced or late."""
        if self._sources().sole_ledger != self._location:  # a pattern can come to match more
            raise StartOver
        if not isinstance(engine := self.loaded.engine, Embedded):
            with in_use:
                return cast("Remote", engine).catch_up()
        edge = settled_ns()

        def differs(since_ns: int, before_ns: int) -> bool:
            with opened(self._location) as ledger:
                theirs = with_transactions(ledger, "is not copied").digest(since_ns, before_ns)
            with in_use:
                return theirs != engine.digest(since_ns, before_ns)

        if self._pace.is_due():
            with self._pace.looking():
                if differs(0, edge):
                    raise StartOver
        if has_changed := differs(edge, 2**63 - 1):
            with in_use:
                copy_rows(self._location, engine, written_from_ns=edge)
        return has_changed
