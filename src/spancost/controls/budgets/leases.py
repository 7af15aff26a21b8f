"""A strict budget's leases: this process spends only what it has set aside in the ledger.

The stored calls and what is left of all leases never pass the limit together. A lease covers the open reservations, and
while calls are being made, a slice for the next ones.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from spancost.controls.budgets.accounts import Accounts, Reservations
from spancost.controls.budgets.sharing import Sharing, unsettled
from spancost.controls.budgets.tracker import Tracker
from spancost.ledger.database import Unavailable
from spancost.ledger.leases import Account, Others, renew
from spancost.ledger.rows import NEVER, storable
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.workers import Worker, within

SECONDS = Reservations.SECONDS  # until a lease runs out
IDLE_SECONDS = 5
WAIT_SECONDS = 3  # for a ledger that others have locked
_SLICES = 40  # no slice is more than such a part of the limit
_FAILING = "The strict budget %r blocks once its lease is used, until the ledger can be reached. %s"


@dataclass(slots=True)
class _Lease:
    accounts: Accounts
    limit: int = 0  # its account's, when it was last renewed
    ceiling: int = 0  # for this process's spend and reservations together
    renewed_at: float = -math.inf
    asked: int = 0  # lately; it halves each second
    own: int = 0
    passed_on: int = 0  # the part of `own` that the ledger has as nobody's
    spent_at: float = -math.inf  # when `own` was last seen to grow
    is_forfeit: bool = False  # if this process dies
    holders: int = 0  # other ones


def _is_busy(lease: _Lease) -> bool:
    return time.monotonic() - lease.spent_at < IDLE_SECONDS


class Leases:
    def __init__(self, tracker: Tracker, sharing: Sharing) -> None:
        self._tracker, self._sharing = tracker, sharing
        self.after_fork()
        forks.watch(self)
        self._worker = Worker("renewing a budget's leases", self._tend, 1)

    def after_fork(self) -> None:
        self._held: dict[str, _Lease] = {}
        self._renewing = threading.Lock()
        self.is_failing = False  # then only the background tries again, so that no check waits

    def take(self, key: str, nanos: int) -> bool:
        """Whether the lease has room for so much more. Call it with the tracker's lock held."""
        if has_room := self._has_room(key, nanos):
            self._held[key].asked += nanos
        return has_room

    def note_passed_on(self, added: dict[str, int]) -> None:
        """Call it with the tracker's lock held."""
        for key in added.keys() & self._held.keys():
            self._held[key].passed_on += added[key]

    def extend(self, key: str, nanos: int, seconds: float) -> bool:
        """Make that room, if the budget has it and the ledger answers in time."""
        has_room = not self.is_failing and within(seconds, partial(self._extend, key, nanos))
        if has_room is None:
            self._note_failure("It has not answered in time.")
        return bool(has_room)

    def give_back(self, seconds: float) -> None:
        if self._held and not self.is_failing:
            within(seconds, self._give_back)

    def close(self) -> None:
        self._worker.stop()

    def _extend(self, key: str, nanos: int) -> bool:
        with self._renewing:
            with self._tracker.lock:
                if self._has_room(key, nanos):
                    return True
                most = self._tracker.accounts(self._tracker.clock()).most
            if self.is_failing or (key not in self._held and len(self._held) >= most):
                return False
            return self._renew(key, max(nanos, 1))

    def _give_back(self) -> None:
        with self._renewing:
            for key, lease in list(self._held.items()):
                lease.asked, lease.spent_at = 0, -math.inf
                lease.own = lease.accounts.own.get(key, 0) + lease.passed_on
                if not self._renew(key, 0):
                    return

    def _has_room(self, key: str, nanos: int) -> bool:
        now, lease = self._tracker.clock(), self._held.get(key)
        if lease is None or lease.accounts is not self._tracker.accounts(now):
            return False
        is_valid = time.monotonic() - lease.renewed_at < 0.8 * SECONDS and lease.limit == self._limit_of(key)
        return is_valid and sum(self._used(key, lease)) + max(nanos, 1) <= lease.ceiling

    def _limit_of(self, key: str) -> int:
        return self._tracker.limits.of(key).blocks_at

    def _used(self, key: str, lease: _Lease) -> tuple[int, int]:
        """What this process has spent, and has reserved."""
        if (own := lease.accounts.own.get(key, 0) + lease.passed_on) != lease.own:
            lease.own, lease.spent_at = own, time.monotonic()
        return own, self._tracker.reservations.total(key, self._tracker.clock())

    def _slice(self, lease: _Lease, free: int) -> int:
        """For the next few seconds' calls. It shrinks near the limit, so that little is left unused."""
        return max(min(4 * lease.asked, lease.limit // _SLICES, free // (4 * lease.holders + 4)), 0) * _is_busy(lease)

    def _tend(self) -> None:
        """Resize in the background, so that a check seldom has to."""
        if not self._held:  # nothing below would find out that the ledger is back
            self.is_failing = False
        for key, lease in list(self._held.items()):
            with self._tracker.lock:
                own, reserved = self._used(key, lease)
                wanted = self._slice(lease, self._limit_of(key) - lease.accounts.spent(key) - reserved)
                is_right = wanted // 2 <= lease.ceiling - own - reserved <= 2 * wanted and (wanted or reserved)
                is_fresh = time.monotonic() - lease.renewed_at < SECONDS / 2 and lease.is_forfeit == _is_busy(lease)
            with self._renewing:
                if key in self._held and (self.is_failing or not (is_right and is_fresh)) and not self._renew(key, 0):
                    return
            lease.asked //= 2

    def _renew(self, key: str, need: int) -> bool:
        tracker, sharing, began = self._tracker, self._sharing, time.monotonic()
        with tracker.lock:
            accounts = tracker.accounts(now := tracker.clock())
            if (lease := self._held.get(key)) is None or lease.accounts is not accounts:
                lease = self._held[key] = _Lease(accounts, own=accounts.own.get(key, 0))
            own, reserved = self._used(key, lease)
            if lease.limit != (limit := self._limit_of(key)):
                lease.limit, lease.ceiling = limit, min(lease.ceiling, own + reserved)
            # Other threads go on using the lease, so it is cut here before it is cut in the ledger.
            if not self.is_failing:
                spare = self._slice(lease, limit - accounts.spent(key) - reserved)
                lease.ceiling = min(lease.ceiling, own + reserved + spare)
            floor = max(lease.ceiling - own, reserved)
            settled = accounts.settled.get(key, 0) * (accounts.settled_until is not None)
            unspent = limit - (own - lease.passed_on) - settled
            rows = sharing.rows_of(tracker, accounts, key), unsettled(accounts) | sharing.database.is_pending
        account = Account(
            storable(tracker.name), storable(key), int(accounts.start * 1e9), sharing.ledger.writer, *rows
        )
        # If it dies while it makes calls, nobody can know how much of the lease they took.
        is_forfeit, free, size = _is_busy(lease), 0, 0

        def size_beside(others: Others) -> int:
            nonlocal free, size
            free, lease.holders = unspent - others.nanos, others.holders
            wanted = reserved + need
            return (size := max(floor, wanted + self._slice(lease, free - wanted) if wanted <= free else 0))

        if not self._stored(account, now, NEVER if is_forfeit else round((now + SECONDS) * 1e9), size_beside):
            return False
        with tracker.lock:
            lease.ceiling, lease.renewed_at, lease.is_forfeit = own + min(size, free), began, is_forfeit
            if not size:
                del self._held[key]
        return not need or reserved + need <= free

    def _stored(self, account: Account, now: float, expires_ns: int, size: Callable[[Others], int]) -> bool:
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            try:
                if not self._sharing.ledger.store():
                    raise Unavailable("the calls so far cannot be written")
                renew(self._sharing.database, account, round(now * 1e9), expires_ns, size)
                self.is_failing = False
                return True
            except (Unavailable, ConfigError) as error:
                if "lock" not in str(error) or time.monotonic() > deadline:
                    self._note_failure(error)
                    return False

    def _note_failure(self, cause: object) -> None:
        self.is_failing = True
        warn_once("lease", self._tracker.name, _FAILING, self._tracker.name, cause)
