"""What has been spent and reserved under one budget, in one period. The budget holds a lock around it."""

import hashlib
import math
from itertools import islice

from spancost.controls.budgets.limits import Limits
from spancost.support.bounded import Recent
from spancost.support.logs import warn_once

MAX_ACCOUNTS = 50_000
MAX_TENANTS = 250_000  # for a budget per attribute
_FILTER_BITS = 1 << 25
_PROBES = 8


class Accounts:
    """An account for each project, user or the like. An overall budget has one, under the empty key."""

    def __init__(self, name: str, limits: Limits, has_tenants: bool, start: float, end: float) -> None:
        self.start, self.end = start, end
        self._name, self.limits, self._has_tenants = name, limits, has_tenants
        self._limit = limits.default.blocks_at  # what a forgotten account has spent at least
        self.own: dict[str, int] = {}  # the most recently used last
        self.alerted: dict[str, int] = {}
        self.refused: Recent[str, bool] = Recent(self.most, math.inf)  # their `block` alert went out early
        # Other processes' spend, from the ledger: what is final, and what is read anew each time.
        self.settled: dict[str, int] = {}
        self.recent: dict[str, int] = {}
        # Results go to the ledger as nobody's, since it may have them already. Until it is read, they count from here.
        self.unsent: dict[str, int] = {}
        self.unread: dict[str, int] = {}
        self.settled_until: int | None = None  # by the time of writing; None until the ledger has been read
        self._exhausted: bytearray | None = None

    @property
    def most(self) -> int:
        return MAX_TENANTS if self._has_tenants else MAX_ACCOUNTS

    def spent(self, key: str) -> int:
        nanos = self.own.get(key, 0) + self.settled.get(key, 0) + self.recent.get(key, 0)
        if self.unsent or self.unread:
            nanos = max(nanos + self.unsent.get(key, 0) + self.unread.get(key, 0), 0)
        return max(nanos, self._limit) if self.was_exhausted(key) else nanos

    def was_exhausted(self, key: str) -> bool:
        return (bits := self._exhausted) is not None and all(bits[at >> 3] >> (at & 7) & 1 for at in _positions(key))

    def add(self, more: dict[str, int]) -> None:
        for key, nanos in more.items():  # what is taken out can be from the period before
            self.own[key] = max(self.own.pop(key, 0) + nanos, 0)
        if len(self.own) > self.most + len(self.limits.own):
            self.own = self._pruned(self.own)

    def pass_on(self, more: dict[str, int]) -> None:
        for key, nanos in more.items():
            self.unsent[key] = self.unsent.pop(key, 0) + nanos
        if len(self.unsent) > self.most + len(self.limits.own):
            self.unsent = self._pruned(self.unsent)

    def settle(self, more: dict[str, int]) -> None:
        for key, nanos in more.items():
            self.settled[key] = self.settled.pop(key, 0) + nanos
        if len(self.settled) > self.most + len(self.limits.own):
            self.settled = self._pruned(self.settled)

    def _pruned(self, table: dict[str, int]) -> dict[str, int]:
        """Half of the table: the latest and the biggest spenders, and all that have a limit of their own.

        Exhausted accounts live on in a Bloom filter, which never loses a key. With a million in it, it takes one other
        key in 200,000 for exhausted.
        """
        self._limit = self._limit if self._exhausted else self.limits.default.blocks_at
        kept = {*islice(reversed(table), self.most // 4), *(self.limits.own.keys() & table.keys())}
        older = sorted(table.keys() - kept, key=table.__getitem__, reverse=True)
        room = self.most // 4
        for key in older:
            if self.own.get(key, 0) + self.settled.get(key, 0) + self.recent.get(key, 0) >= self._limit:
                bits = self._exhausted = self._exhausted or bytearray(_FILTER_BITS // 8)
                for at in _positions(key):
                    bits[at >> 3] |= 1 << (at & 7)
            elif room:
                room -= 1
                kept.add(key)
            else:
                warn_once(
                    "accounts",
                    (self._name, self.start),
                    "The budget %r has more than %d accounts. It forgets those that are idle and spent least,"
                    " from %.1f%% of the limit down. An account that reached the limit is never forgotten.",
                    self._name,
                    self.most,
                    100 * table[key] / self._limit,
                )
        self.alerted = {key: level for key, level in self.alerted.items() if key in kept or key not in table}
        return {key: nanos for key, nanos in table.items() if key in kept}


def _positions(key: str) -> list[int]:
    digest = hashlib.blake2s(key.encode("utf-8", "replace")).digest()
    return [int.from_bytes(digest[4 * at : 4 * at + 4]) % _FILTER_BITS for at in range(_PROBES)]


class Reservations:
    """Estimates of calls in flight. One that nobody releases runs out, so that a lost caller cannot block the rest."""

    SECONDS, MOST = 600, 100_000

    def __init__(self) -> None:
        self._held: dict[int, tuple[str, int, float]] = {}
        self._sums: dict[str, int] = {}
        self._oldest = self._next = 0

    def total(self, key: str, now: float) -> int:
        while self._oldest < self._next and ((held := self._held.get(self._oldest)) is None or held[2] <= now):
            self.release(self._oldest)
            self._oldest += 1
        return self._sums.get(key, 0)

    @property
    def is_full(self) -> bool:
        return len(self._held) >= self.MOST

    def hold(self, key: str, nanos: int, now: float) -> int:
        self._held[self._next] = (key, nanos, now + self.SECONDS)
        self._sums[key] = self._sums.get(key, 0) + nanos
        self._next += 1
        return self._next - 1

    def release(self, number: int) -> None:
        if held := self._held.pop(number, None):
            key, nanos, _ = held
            if left := self._sums.pop(key) - nanos:
                self._sums[key] = left
