"""Reading into budgets what other processes, and earlier runs, wrote to the ledger."""

import time
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from spancost.budgets.accounts import MAX_ACCOUNTS, Accounts
from spancost.budgets.tracker import Tracker
from spancost.ledger.database import Unavailable
from spancost.ledger.opening import with_transactions
from spancost.ledger.tables import CALLS
from spancost.ledger.writer import Ledger
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.workers import Worker

READ_SECONDS = 1.0
# A row can become visible this long after its writer's clock stamped it. Later rows are summed anew each time.
_SETTLING_NS = 60 * 10**9

# A budget can serve several pipelines. It has counted all their rows itself, and one of them reads for it.
_readers: "WeakKeyDictionary[Tracker, list[Sharing]]" = WeakKeyDictionary()


class Sharing:
    def __init__(self, trackers: Sequence[Tracker], ledger: Ledger) -> None:
        self._trackers, self._ledger = trackers, ledger
        self._database = with_transactions(ledger.database, "cannot share budgets. Use SQLite or PostgreSQL for them.")
        self._cursors: dict[Tracker, tuple[Accounts, int]] = {}
        self._is_closed = False
        for tracker in trackers:
            _readers.setdefault(tracker, []).append(self)
            tracker.courier.claim = self._claim
        self._read_all()  # before the first check, or a restart would reset the budget for a moment
        forks.watch(self)
        self._worker = Worker("reading budgets from the ledger", self._read_all, READ_SECONDS)

    def after_fork(self) -> None:
        """The child is a new writer, so what its parent spent comes to it through the ledger too."""
        self._cursors.clear()
        for tracker in self._trackers:
            accounts = tracker.accounts(tracker.clock())
            accounts.settle(accounts.own)
            accounts.own = {}

    def close(self) -> None:
        self._is_closed = True
        self._worker.stop()

    def _claim(self, alert: str) -> bool:
        try:
            return self._database.claim(alert)
        except (Unavailable, ConfigError):
            return True  # twice is better than never

    def _read_all(self) -> None:
        try:
            for tracker in self._trackers:
                if next((each for each in _readers[tracker] if not each._is_closed), None) is self:
                    self._read(tracker)
        except (Unavailable, ConfigError) as error:
            if "locked" not in str(error):
                warn_once("sharing", "", "Budgets miss other processes' spend until the ledger can be read. %s", error)

    def _read(self, tracker: Tracker) -> None:
        with tracker.lock:
            accounts = tracker.accounts(tracker.clock())
        known, cursor = self._cursors.get(tracker, (None, 0))
        is_first = known is not accounts
        policy, database = tracker.policy, self._database
        where = [
            CALLS.c.writer.not_in([each._ledger.writer for each in _readers[tracker]]),
            CALLS.c.start_ns + 0 >= int(accounts.start * 1e9),
            *(CALLS.c[field] == value for field, value in policy.only.items()),
        ]
        by, edge = "trace_id" if policy.per == "trace" else policy.per, max(time.time_ns() - _SETTLING_NS, cursor)
        earlier = CALLS.c.start_ns >= int(accounts.start * 1e9) if is_first else CALLS.c.written_ns >= cursor
        settled = database.spend(by, [*where, earlier, CALLS.c.written_ns < edge], 4 * MAX_ACCOUNTS)
        recent = database.spend(by, [*where, CALLS.c.written_ns >= edge], MAX_ACCOUNTS)
        changed = [*settled, *(key for key, nanos in recent.items() if accounts.recent.get(key) != nanos)]

        def take_over() -> None:
            if is_first:
                accounts.settled = {}
            accounts.recent = recent
            accounts.settle(dict(reversed(settled.items())))

        with tracker.lock:
            tracker.alert_where_due(accounts, changed, take_over)
        self._cursors[tracker] = (accounts, edge)
