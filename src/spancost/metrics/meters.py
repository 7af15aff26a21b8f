"""Cost and token metrics. Sums are kept here and read at collection, since an SDK counter's `add` is slow."""

import math
import threading
import time
import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from opentelemetry import metrics
from opentelemetry.metrics import CallbackOptions, MeterProvider, Observation

from spancost.core.counting.differences import completed, differences
from spancost.core.counting.once import Once
from spancost.core.pricing.parts import cost_by_type, tokens_by_type
from spancost.core.types import NANOS_PER_USD, Change, Record, RecordSink, SpanKey
from spancost.metrics.labels import KnownSeries, Series, value_of
from spancost.support import forks
from spancost.support.errors import ConfigError

MAX_TYPES = 16
HELD_SECONDS, MAX_HELD = 60, 20_000
Key = tuple[Series, str, str]  # with the values of a counter's own labels


class DropsRows(Protocol):
    dropped: int


class BudgetReading(NamedTuple):
    budget: str
    account: str
    spent: float
    limit: float
    seconds_left: float  # in its period


class HasBudgets(Protocol):
    def readings(self) -> Iterable[BudgetReading]: ...


class Metrics:
    def __init__(self, provider: MeterProvider) -> None:
        self._ledgers: weakref.WeakSet[DropsRows] = weakref.WeakSet()
        self._budgets: weakref.WeakSet[HasBudgets] = weakref.WeakSet()
        self.after_fork()
        forks.watch(self)
        meter = provider.get_meter("spancost")
        typed = ("token_type", "source")
        for name, unit, description, labels, divisor in (
            ("cost", "{USD}", "The cost of LLM calls, in USD.", typed, NANOS_PER_USD),
            ("tokens", "{token}", "The tokens of LLM calls. Types are disjoint.", typed, 1),
            ("calls", "{call}", "Priced calls, each counted once.", ("source",), 1),
            ("unpriced_calls", "{call}", "Calls that have no cost.", ("reason",), 1),
            ("doubted_calls", "{call}", "Priced calls whose cost may be off.", ("doubt",), 1),
            (
                "doubted_cost",
                "{USD}",
                "The part of the cost that those calls have.",
                ("doubt",),
                NANOS_PER_USD,
            ),
            ("budget.alerts", "{alert}", "Budget thresholds that were crossed.", ("budget", "level"), 1),
        ):
            meter.create_observable_counter(
                f"spancost.{name}", [self._reader(name, labels, divisor)], unit, description
            )
        meter.create_observable_counter(
            "spancost.ledger.dropped_rows", [self._read_dropped], "{row}", "Rows that never reached the ledger."
        )
        for name, unit, description in (
            ("spent", "{USD}", "What an account has spent in its budget's period."),
            ("limit", "{USD}", "An account's limit."),
            ("seconds_left", "{second}", "How long its budget's period still lasts."),
        ):
            meter.create_observable_gauge(
                f"spancost.budget.{name}", [partial(self._read_budgets, name)], unit, description
            )

    def after_fork(self) -> None:
        """A child starts from zero, or what its parent had counted would be reported twice."""
        self._lock = threading.RLock()
        self._once = Once()
        self._sums: dict[str, dict[Key, int]] = defaultdict(lambda: defaultdict(int))
        self._shown: dict[str, dict[Key, int]] = {}
        self._series = KnownSeries()
        self._held: OrderedDict[SpanKey, tuple[float, Record, Sequence[str]]] = OrderedDict()  # the earliest due first
        self._types = {"input", "output", "cache_read", "cache_write", "reasoning", "other"}

    def put(self, changes: Sequence[Change], teller: object, labels: Sequence[str]) -> None:
        """A counter cannot take a call back, so one whose ancestor may yet give it a label waits for a while."""
        with self._lock:
            for record, previous in completed(changes):
                if self._once.is_repeat(record, teller):
                    continue
                held = self._held.pop(previous.span.key, None) if previous and self._held else None
                is_open = held or (record.awaits_ancestor and not previous)
                if is_open and not all(value_of(record, label) for label in labels):
                    self._held[record.span.key] = time.monotonic() + HELD_SECONDS, record, labels
                else:
                    self._count(record, None if held else previous, labels)
            if len(self._held) > MAX_HELD:
                self.release()

    def release(self, everything: bool = False) -> None:
        with self._lock:
            while (held := self._held) and (
                everything or len(held) > MAX_HELD or next(iter(held.values()))[0] <= time.monotonic()
            ):
                _, record, labels = held.popitem(last=False)[1]
                self._count(record, None, labels)

    def _count(self, record: Record, previous: Record | None, labels: Sequence[str]) -> None:
        for sign, difference in differences(record, previous):
            self._add(difference, self._series.of(difference, labels), sign)
        if previous and previous.cost.doubts:
            self._add_doubted(previous, self._series.of(previous, labels), -1)
        if record.cost.doubts:
            self._add_doubted(record, self._series.of(record, labels), 1)

    def _add(self, record: Record, series: Series, sign: int) -> None:
        cost = record.cost
        for kind, tokens in tokens_by_type(record.usage).items():
            self._sums["tokens"][series, self._bounded(kind), cost.source] += sign * tokens
        if cost.amount is None:
            self._sums["unpriced_calls"][series, record.reason, ""] += sign
            return
        self._sums["calls"][series, cost.source, ""] += sign * record.is_call
        for kind, nanos in cost_by_type(cost.amount).items():
            self._sums["cost"][series, self._bounded(kind), cost.source] += sign * nanos

    def _add_doubted(self, record: Record, series: Series, sign: int) -> None:
        key, amount = (series, record.cost.doubts[0].code, ""), record.cost.amount
        self._sums["doubted_calls"][key] += sign * record.is_call
        self._sums["doubted_cost"][key] += sign * (amount.total if amount else 0)

    def count_alert(self, budget: str, level: str) -> None:
        with self._lock:
            self._sums["budget.alerts"][(), budget, level] += 1

    def watch_ledger(self, ledger: DropsRows) -> None:
        self._ledgers.add(ledger)

    def watch_budgets(self, budgets: HasBudgets) -> None:
        self._budgets.add(budgets)

    def forget_budgets(self, budgets: HasBudgets) -> None:
        self._budgets.discard(budgets)

    def _bounded(self, kind: str) -> str:
        if kind not in self._types:
            if len(self._types) >= MAX_TYPES:
                return "other"
            self._types.add(kind)
        return kind

    def _reader(
        self, name: str, labels: Sequence[str], divisor: int
    ) -> Callable[[CallbackOptions], Iterable[Observation]]:
        def read(_: CallbackOptions) -> Iterable[Observation]:
            with self._lock:
                self.release()
                # A counter that fell would read as a restart. After a call is taken back, it waits for later ones.
                shown = self._shown.get(name, {})
                sums = self._shown[name] = {key: max(now, shown.get(key, 0)) for key, now in self._sums[name].items()}
            return [
                Observation(
                    value if divisor == 1 else value / divisor, dict((*series, *zip(labels, own, strict=False)))
                )
                for (series, *own), value in sums.items()
            ]

        return read

    def _read_dropped(self, _: CallbackOptions) -> Iterable[Observation]:
        return [Observation(sum(ledger.dropped for ledger in ledgers))] if (ledgers := list(self._ledgers)) else []

    def _read_budgets(self, field: str, _: CallbackOptions) -> Iterable[Observation]:
        readings = {each[:2]: getattr(each, field) for sink in list(self._budgets) for each in sink.readings()}
        return [
            Observation(value, {"budget": budget, "account": account})
            for (budget, account), value in readings.items()
            if math.isfinite(value)
        ]


class MetricsSink(RecordSink):
    """One pipeline's way to the sums. Those outlive it, so that the meter provider's last collection has them."""

    def __init__(self, sums: Metrics, labels: Sequence[str]) -> None:
        self.sums, self.labels = sums, labels

    def put(self, changes: Sequence[Change]) -> None:
        self.sums.put(changes, self, self.labels)

    def close(self, seconds: float) -> None:
        self.sums.release(everything=True)


_by_provider: "weakref.WeakKeyDictionary[MeterProvider, Metrics]" = weakref.WeakKeyDictionary()


def metrics_of(provider: MeterProvider | None) -> Metrics:
    """One set of sums for each provider, since it accepts each instrument only once."""
    provider = provider or metrics.get_meter_provider()
    if not hasattr(provider, "get_meter"):
        raise ConfigError(f"meter_provider: should be a MeterProvider, not {type(provider).__name__}")
    if provider not in _by_provider:
        _by_provider[provider] = Metrics(provider)
    return _by_provider[provider]
