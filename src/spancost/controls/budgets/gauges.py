"""A budget's fullest accounts, as metrics show them."""

import heapq
import time

from spancost.controls.budgets.tracker import Tracker
from spancost.core.types import NANOS_PER_USD
from spancost.metrics.meters import BudgetReading

MAX_SHOWN = 100
_REST_TIMES = 100  # a search of all accounts is followed by a rest that is so many times as long


def readings_of(tracker: Tracker) -> list[BudgetReading]:
    keys = _fullest(tracker) if tracker.settings.per else [""]
    with tracker.lock:
        accounts = tracker.accounts(now := tracker.clock())
        return [
            BudgetReading(
                tracker.name, key, accounts.spent(key) / NANOS_PER_USD, tracker.limits.of(key).usd, accounts.end - now
            )
            for key in keys
        ]


def _fullest(tracker: Tracker) -> list[str]:
    """The search holds no lock, since checks must not wait for it."""
    if (began := time.monotonic()) < tracker.fullest[0]:
        return tracker.fullest[1]
    with tracker.lock:
        accounts = tracker.accounts(tracker.clock())
        tables = [list(each) for each in (accounts.own, accounts.settled, accounts.recent)]
    keys = set[str]().union(*tables)
    if len(keys) <= MAX_SHOWN:
        return list(keys)
    found = heapq.nlargest(MAX_SHOWN, keys, lambda key: accounts.spent(key) / max(tracker.limits.of(key).nanos, 1))
    tracker.fullest = began + _REST_TIMES * (time.monotonic() - began), found
    return found
