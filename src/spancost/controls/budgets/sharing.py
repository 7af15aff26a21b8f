"""Reading into budgets what other processes, and earlier runs, wrote to the ledger."""

import math
import threading
import time
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

from spancost.controls.budgets.accounts import Accounts
from spancost.controls.budgets.tracker import Tracker
from spancost.ledger.alerts import LedgerClaims, undelivered
from spancost.ledger.database import Unavailable
from spancost.ledger.opening import with_transactions
from spancost.ledger.rows import settled_ns, storable
from spancost.ledger.tables import CALLS
from spancost.ledger.writer import Ledger
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.workers import Worker

READ_SECONDS = 1.0
_LEFTOVER_SECONDS = 3
_REST_TIMES = 20  # reading whole periods again is followed by a rest that is so many times as long

# A budget can serve several pipelines. It has counted all their rows itself, and one of them reads for it.
_readers: "WeakKeyDictionary[Tracker, list[Sharing]]" = WeakKeyDictionary()


class Sharing:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.database = ledger, with_transactions(ledger.database, "cannot share budgets.")
        self.trackers: Sequence[Tracker] = ()  # each must be expected first
        self._is_closed, self._reading = False, threading.Lock()
        self._has_resumed_alerts = False
        self._revision = ""
        self._next_whole_read = 0.0
        self.worker: Worker | None = None
        forks.watch(self)

    def expect(self, trackers: Sequence[Tracker]) -> None:
        for tracker in (each for each in trackers if each not in self.trackers):
            _readers.setdefault(tracker, []).append(self)
            tracker.courier.claims_for, tracker.read_at = partial(LedgerClaims, self.database), -math.inf
            self._start_anew([tracker] if self.reads_for(tracker) else [])

    def start(self) -> None:
        self.ledger.flush(_LEFTOVER_SECONDS)  # what a dead process spent
        self.read_all()  # before the first check, or a restart would reset the budget for a moment
        self.worker = Worker("reading budgets from the ledger", self.read_all, READ_SECONDS)

    def after_fork(self) -> None:
        """The child is a new writer, so what its parent spent comes to it through the ledger too."""
        self._reading = threading.Lock()
        for tracker in self.trackers:
            accounts = tracker.accounts(tracker.clock())
            accounts.settle(accounts.own)
            accounts.own, accounts.unsent, accounts.unread = {}, {}, {}
        self._start_anew(self.trackers)

    def reads_for(self, tracker: Tracker) -> bool:
        return next((each for each in _readers[tracker] if not each._is_closed), None) is self

    def rows_of(self, tracker: Tracker, accounts: Accounts, key: str | None = None) -> list[Any]:
        """What makes another writer's row count for the budget, or for one of its accounts."""
        settings = tracker.settings
        owners = [
            *settings.only.items(),
            *([(settings.account_field, key)] if settings.per and key is not None else []),
        ]
        is_unfed: Any = CALLS.c.writer.not_in([each.ledger.writer for each in _readers[tracker]])
        if tracker.fed_from_ns:
            is_unfed |= CALLS.c.duration_ns < tracker.fed_from_ns - CALLS.c.start_ns
        return [
            is_unfed,
            CALLS.c.start_ns + 0 >= int(accounts.start * 1e9),
            *(self.database.value_of(field) == storable(value) for field, value in owners),
        ]

    def _start_anew(self, trackers: Iterable[Tracker]) -> None:
        for tracker in trackers:
            tracker.accounts(tracker.clock()).settled_until = None

    def close(self) -> None:
        self._is_closed = True
        if self.worker:
            self.worker.stop()

    def claim(self, alert: str, seconds: float) -> bool:
        try:
            return self.database.claim(alert, seconds)
        except (Unavailable, ConfigError):
            return True  # twice is better than never

    def read_all(self) -> None:
        with self._reading:
            self._read_all()

    def _read_all(self) -> None:
        try:
            began, revision = time.monotonic(), self.database.late_revision() if self.trackers else ""
            is_whole = revision != self._revision and began >= self._next_whole_read
            for tracker in filter(self.reads_for, self.trackers):
                self._read(tracker, is_whole)
            if is_whole:
                self._revision, self._next_whole_read = revision, began + _REST_TIMES * (time.monotonic() - began)
            if self.trackers and not self._has_resumed_alerts:
                for identity, tracker in product(undelivered(self.database), self.trackers):
                    tracker.alert_again(identity)
                self._has_resumed_alerts = True
        except (Unavailable, ConfigError) as error:
            if "locked" not in str(error):
                warn_once("sharing", "", "Budgets miss other processes' spend until the ledger can be read. %s", error)

    def _read(self, tracker: Tracker, is_whole: bool) -> None:
        with tracker.lock:
            accounts = tracker.accounts(tracker.clock())
            if not accounts.unread:
                accounts.unread, accounts.unsent = accounts.unsent, {}
        is_sent = not accounts.unread or all(each.ledger.store() for each in _readers[tracker])
        where, by, cursor = self.rows_of(tracker, accounts), tracker.settings.account_field, accounts.settled_until
        edge = max(settled_ns(), cursor or 0)  # later rows are summed anew each time
        is_whole |= cursor is None
        # So is that of a pending job, which any process can end.
        spend = partial(self.database.spend, by, is_strict=tracker.settings.strict)
        settled = spend(
            [*where, unsettled(accounts, is_whole), CALLS.c.written_ns < edge, ~self.database.is_pending],
            4 * accounts.most,
        )
        recent = spend([*where, (CALLS.c.written_ns >= edge) | self.database.is_pending], accounts.most)
        changed = [key for key, nanos in settled.items() if not is_whole or accounts.settled.get(key) != nanos]
        changed += [key for key, nanos in recent.items() if accounts.recent.get(key) != nanos]

        def take_over() -> None:
            if is_whole:
                accounts.settled = {}
            if is_sent:
                accounts.unread = {}
            accounts.recent, accounts.settled_until = recent, edge
            accounts.settle(dict(reversed(settled.items())))

        with tracker.lock:
            tracker.alert_where_due(accounts, changed, take_over)
        tracker.read_at = time.monotonic()


def unsettled(accounts: Accounts, is_whole: bool = False) -> Any:
    """What makes a row one that is not yet in the accounts' settled sums."""
    cursor = None if is_whole else accounts.settled_until
    return CALLS.c.start_ns >= int(accounts.start * 1e9) if cursor is None else CALLS.c.written_ns >= cursor
