"""A budget's running state: the period, the accounts in it, and which alerts are due."""

import json
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from spancost.controls.budgets.accounts import Accounts, Reservations
from spancost.controls.budgets.alerts import Alert, Courier
from spancost.controls.budgets.limits import AccountLimit, Limits
from spancost.controls.budgets.scopes import is_attribute, owner_key
from spancost.controls.budgets.settings import BudgetSettings
from spancost.core.counting.once import Once
from spancost.core.pricing.presuming import beyond_cost
from spancost.core.types import NANOS_PER_USD, Owner, Record
from spancost.support import forks
from spancost.support.display import usd
from spancost.support.logs import warn_once
from spancost.support.times import bounds, zone_of

BLIND_SECONDS = 5
_LATE_SECONDS = 60
_STRAY = (
    "Checks of the budget %r name the %s, but a call arrived without that %s, so it was booked to another account."
    " Make the call inside `with budget.guard(...)`, a decision's `with` block, or `attribute_to(%s)`."
)


class Tracker:
    def __init__(
        self, settings: BudgetSettings, on_alert: Callable[[Alert], object] | None, clock: Callable[[], float]
    ) -> None:
        self.settings, self.clock = settings, clock
        self.name = settings.title
        self.limits = Limits(settings)
        self.unsaved_limits: dict[str, int | None] = {}  # those that no ledger has yet
        self.courier = Courier(self.name, on_alert, settings.webhook)
        self.reservations = Reservations()
        self.lock = threading.RLock()
        self.is_from_file = False
        self.fed_from_ns = 0  # if it was added while running, the ledger has the calls that ended before this
        self.fullest: tuple[float, list[str]] = (0, [])  # for metrics: until when those accounts are taken for it
        self.read_at: float | None = None  # when the ledger was last read, on the monotonic clock; None with no ledger
        self._only = [(owner_key(field), value) for field, value in settings.only.items()]
        self.fields = frozenset(owner_key(field) for field in settings.scopes if field != "trace")
        # For each field that a check named: the value that its call gets if it is made outside the decision's block.
        self.strays: dict[str, str | None] = {}
        self._zone = zone_of(settings.timezone)
        self._accounts = self._new_accounts(-math.inf, -math.inf)
        self._once = Once()
        forks.watch(self)

    def after_fork(self) -> None:
        self.lock, self.reservations = threading.RLock(), Reservations()

    def accounts(self, now: float) -> Accounts:
        """Call it with the lock held. A clock that steps back does not reopen a period."""
        if now >= self._accounts.end:
            start, end = bounds(self.settings.period, now, self._zone) if self.settings.period else (0, math.inf)
            self._accounts = self._new_accounts(start, end)
        return self._accounts

    def _new_accounts(self, start: float, end: float) -> Accounts:
        return Accounts(self.name, self.limits, is_attribute(self.settings.per or "user"), start, end)

    def change_limits(self, limits: Mapping[str, int | None]) -> None:
        with self.lock:
            self._alert_anew(self.limits.change(limits))

    def take_settings(self, settings: BudgetSettings) -> None:
        """They must count the same calls."""
        limits = Limits(settings)
        self.courier.redirect(settings.title, settings.webhook)
        with self.lock:
            before, accounts = self.limits, self.accounts(self.clock())
            limits.change(before.changed)
            self.settings, self.name = settings, settings.title
            self.limits = accounts.limits = limits
            keys = {*accounts.own, *accounts.settled, *accounts.recent}
            if limits.default == before.default:
                keys &= limits.own.keys() | before.own.keys()
            self._alert_anew(key for key in keys if limits.of(key) != before.of(key))

    def _alert_anew(self, keys: Iterable[str]) -> None:
        """For accounts whose thresholds have moved."""
        accounts = self.accounts(self.clock())
        for key in (keys := [key for key in keys if accounts.spent(key) or accounts.refused.get(key)]):
            accounts.alerted.pop(key, None)
            accounts.refused.pop(key)
        self.alert_where_due(accounts, keys, lambda: None)

    @property
    def is_blind(self) -> bool:
        return self.read_at is not None and time.monotonic() - self.read_at > BLIND_SECONDS

    def key_of(self, owner: Owner, trace_id: str) -> str | None:
        """None for a call that the budget does not cover."""
        if self._only and any(owner.get(key) != value for key, value in self._only):
            return None
        per = self.settings.per
        return "" if per is None else trace_id if per == "trace" else owner.get(owner_key(per), "")

    def count(self, signed: Iterable[tuple[Record, int]], teller: object, passes_on: bool = False) -> Counter[str]:
        """All in one step, so that a record that replaces another is never missing, or there twice."""
        with self.lock:
            accounts, added = self.accounts(self.clock()), Counter[str]()
            for record, sign in signed:
                key = self.key_of(record.owner, f"{record.span.key[0]:032x}" if self.settings.per == "trace" else "")
                ended = record.span.end / 1e9
                is_past = ended < accounts.start and abs(time.time() - ended) > _LATE_SECONDS
                is_past |= bool(self.fed_from_ns) and record.span.end < self.fed_from_ns
                if not (key is None or self._once.is_repeat(record, teller) or is_past):
                    likely, most = beyond_cost(record.call, cost := record.cost)
                    unknown = most if self.settings.strict else likely
                    added[key] += sign * ((cost.amount.total if cost.amount else 0) + unknown)
            self.alert_where_due(accounts, added, partial(accounts.pass_on if passes_on else accounts.add, added))
        return added

    def warn_if_stray(self, owner: Owner) -> None:
        for field, stray in list(self.strays.items()):
            if owner.get(field) in (None, stray):
                name = field.removeprefix("spancost.")
                keyword = f"attributes={{{name!r}: ...}}" if is_attribute(field) else f"{name}=..."
                warn_once("stray", self.name, _STRAY, self.name, name, name, keyword)

    def alert_where_due(self, accounts: Accounts, keys: Iterable[str], change: Callable[[], None]) -> None:
        """Make a change to the accounts, and alert for the highest threshold that each of the keys newly reaches."""
        keys = [key for key in keys if not accounts.was_exhausted(key)]
        change()
        for key in keys:
            spent = accounts.spent(key)
            reached = [level for level, threshold in self.limits.of(key).thresholds.items() if spent >= threshold]
            if len(reached) > accounts.alerted.get(key, 0):
                accounts.alerted[key] = len(reached)
                if not (reached[-1] == "block" and accounts.refused.get(key)):
                    self._alert(accounts.start, key, reached[-1], spent)

    def alert_of_refusal(self, key: str) -> None:
        """The period's `block` alert, early: a request can be too much for a budget that is not yet spent."""
        with self.lock:
            accounts, thresholds = self.accounts(self.clock()), self.limits.of(key).thresholds
            has_alerted = accounts.alerted.get(key, 0) == len(thresholds) or accounts.was_exhausted(key)
            if "block" in thresholds and not (has_alerted or accounts.refused.get(key)):
                accounts.refused.put(key, True)
                self._alert(accounts.start, key, "block", accounts.spent(key))

    def alert_again(self, identity: str) -> None:
        """For one that an earlier process could not deliver, if it is this budget's. Its period may be over."""
        name, nanos, start, key, level = json.loads(identity)
        with self.lock:
            accounts, limit = self.accounts(self.clock()), self.limits.of(key)
            if (name, nanos) == (self.name, limit.nanos) and level in limit.thresholds:
                spent = accounts.spent(key) if start == accounts.start else limit.thresholds[level]
                self._alert(start, key, level, spent)

    def _alert(self, period_start: float, key: str, level: str, spent: int) -> None:
        identity = json.dumps([self.name, (limit := self.limits.of(key)).nanos, period_start, key, level])
        self.courier.send(identity, alert_of(self.settings, limit, level, key, spent / NANOS_PER_USD))


def alert_of(settings: BudgetSettings, limit: AccountLimit, level: str, key: str, spent: float) -> Alert:
    who = f" for the {settings.per} {key!r}" if settings.per else ""
    share, name = dict(settings.thresholds)[level], settings.title
    is_early = level == "block" and round(spent * NANOS_PER_USD) < limit.thresholds[level]
    event = "has refused a request" if is_early else f"has reached {share:.0%}"
    message = f"The budget {name!r} {event}{who}: {usd(spent)} of {usd(limit.usd)} is spent."
    return Alert(name, level, key, spent, limit.usd, message)
