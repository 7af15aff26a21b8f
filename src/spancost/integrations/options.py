"""Keywords and SPANCOST_* variables to a pipeline. Whatever is wrong with them is raised here, at start-up."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, cast

from spancost.core.catalog.live import LivePrices
from spancost.core.counting.counter import Counter
from spancost.core.counting.events import CounterWithEvents
from spancost.core.pipeline import Pipeline, Read
from spancost.core.reading.reader import read
from spancost.core.types import OWNER_KEYS, Attributes, RecordSink
from spancost.core.writing.backends import PROFILES, Profile
from spancost.plugins.loading import PRICE_SOURCES, SINKS, ExtensionPoint, load
from spancost.support import exits, typed_values
from spancost.support.errors import ConfigError, require
from spancost.support.typed_values import SWITCHES, suggestion

if TYPE_CHECKING:
    from opentelemetry.metrics import MeterProvider

    from spancost import plugins
    from spancost.controls.budgets.budget import Budget
    from spancost.controls.budgets.sink import BudgetSink
    from spancost.ledger.journal.places import Setting

Named = str | Mapping[str, Mapping[str, Any]]  # a plug-in's name, alone or with its settings


class Options(TypedDict, total=False):
    """One that is left out or None is read from its variable, such as SPANCOST_PRICES. See docs/setup.md."""

    prices: str | os.PathLike[str] | None
    backends: Sequence[str] | None
    meter_provider: "MeterProvider | None"
    ledger: str | os.PathLike[str] | None
    budgets: "Sequence[Budget | str | os.PathLike[str]] | str | os.PathLike[str] | None"
    carry: Sequence[str] | None
    merge_duplicates: bool | None
    estimate_usage: bool | None
    read_responses: bool | None
    refresh: Sequence[str] | None
    refresh_interval: float | None
    sinks: "Sequence[plugins.Sink | Named] | None"
    price_sources: "Sequence[plugins.PriceSource | Named] | None"
    journal: str | os.PathLike[str] | bool | None
    handle_signals: bool | None
    baggage: bool | None
    metric_labels: Sequence[str] | None


def build_pipeline(
    unwrap: Callable[[Any], Attributes] | None, prices: LivePrices | None = None, /, **options: Unpack[Options]
) -> Pipeline:
    """`unwrap` is the pipeline's: None for spans that come from outside the process. `prices` replace the options'."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword {min(unknown)!r} (known: {', '.join(Options.__annotations__)})")
    settings, in_process = _Settings(options), unwrap is not None
    profiles = _profiles(settings.names("backends"), settings.label("backends"), in_process)
    labels, merges = _metric_labels(settings), settings.switch("merge_duplicates", True)
    carry = [*settings.names("carry"), *(label for label in labels if label not in OWNER_KEYS)]
    prices = prices or _prices(settings)
    counter = Counter(carry, merges, unwrap, uses_baggage(options)) if in_process else CounterWithEvents(carry, merges)
    reader: Read = read
    if settings.switch("estimate_usage", False):
        from spancost.core.reading.tokens.usage import UsageCounter

        reader = UsageCounter(prices, waits=not in_process).read
    pipeline = Pipeline(prices, counter, profiles, reader)
    try:
        _add_sinks(pipeline, settings, labels)
        has_deliveries = settings.path("ledger") or settings.listed("sinks")
        if settings.switch("handle_signals", True) and has_deliveries and in_process:
            exits.handle_sigterm()
    except BaseException:
        pipeline.close()
        raise
    return pipeline


def _prices(settings: "_Settings") -> LivePrices:
    fetch = None
    if lists := settings.names("refresh"):
        from spancost.core.catalog.sources.refresh import feed_of, update_all

        fetch = partial(update_all, [feed_of(each) for each in lists])
    sources = settings.plugins("price_sources", PRICE_SOURCES)
    return LivePrices(settings.path("prices"), fetch, settings.seconds("refresh_interval", 600), sources)


def reads_responses(options: Options) -> bool:
    return _Settings(options).switch("read_responses", False)


def uses_baggage(options: Options) -> bool:
    return _Settings(options).switch("baggage", False)


def budget_sink(pipeline: Pipeline, **lacks: str) -> "BudgetSink | None":
    """`lacks` has what this integration would need for a setting. That is an error, since its writer relies on it."""
    sink = cast("BudgetSink | None", next((each for each in pipeline.sinks if hasattr(each, "budgets")), None))
    try:
        if sink:
            sink.lacks = lacks
            sink.check(sink.budgets)
    except ConfigError:
        pipeline.close()
        raise
    return sink


def ledger_location(options: Options) -> str | None:
    return _Settings(options).path("ledger")


def _metric_labels(settings: "_Settings") -> list[str]:
    if not (names := settings.names("metric_labels")):
        return []
    from spancost.metrics.labels import checked_labels

    return checked_labels(names, settings.label("metric_labels"))


def _add_sinks(pipeline: Pipeline, settings: "_Settings", labels: Sequence[str]) -> None:
    sinks: list[RecordSink] = pipeline.sinks
    meter_provider = settings.value("meter_provider", variable=False)
    metrics = ledger = None
    if meter_provider is not None or settings.switch("metrics", bool(labels)):
        from spancost.metrics.meters import MetricsSink, metrics_of

        sinks.append(metrics := MetricsSink(metrics_of(meter_provider), labels))
    if location := settings.path("ledger"):
        require("sqlalchemy", "ledger")
        from spancost.ledger.writer import Ledger

        sinks.append(ledger := Ledger(location, settings.journal()))
        if metrics:
            metrics.sums.watch_ledger(ledger)
    if listed := settings.listed("sinks"):
        from spancost.ledger.plugin_delivery import deliveries_to

        sinks += deliveries_to(listed, settings.plugins("sinks", SINKS), settings.journal())
    if budgets := settings.value("budgets"):
        from spancost.controls.setup import add_controls

        add_controls(budgets, pipeline, ledger, metrics)


def _profiles(names: Iterable[str], label: str, in_process: bool) -> list[Profile]:
    profiles = []
    for name in dict.fromkeys(name.lower() for name in names):
        if name not in PROFILES:
            raise ConfigError(
                f"{label}: no backend is named {name!r}{suggestion(name, PROFILES)} (known: {', '.join(PROFILES)})"
            )
        if PROFILES[name].in_process_only and not in_process:
            raise ConfigError(f"{label}: the {name} names are only for costs recorded in the calling process")
        profiles.append(PROFILES[name])
    return profiles


class _Settings:
    def __init__(self, options: Options) -> None:
        self._given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}

    def label(self, name: str) -> str:
        return name if name in self._given else f"SPANCOST_{name.upper()}"

    def value(self, name: str, variable: bool = True) -> Any:
        if name in self._given or not variable:
            return self._given.get(name)
        return os.environ.get(self.label(name), "").strip() or None

    def path(self, name: str) -> str | None:
        value = self.value(name)
        if not isinstance(value, str | os.PathLike | None):
            raise ConfigError(f"{self.label(name)}: should be a path, not {type(value).__name__}")
        return os.fsdecode(value) if value else None

    def names(self, name: str) -> list[str]:
        value = self.value(name) or ()
        items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
        if not all(isinstance(item, str) for item in items):
            raise ConfigError(f"{self.label(name)}: should be a list of names")
        return typed_values.names(items)

    def listed(self, name: str) -> Sequence[Any]:
        value = self.value(name) or ()
        return self.names(name) if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]

    def plugins(self, name: str, point: ExtensionPoint) -> list[Any]:
        return [load(point, each, self.label(name)) for each in self.listed(name)]

    def journal(self) -> "Setting":
        from spancost.ledger.journal.places import setting_of

        value = self.value("journal")
        return setting_of(str(value) if isinstance(value, bool) else self.path("journal") or "")

    def switch(self, name: str, default: bool) -> bool:
        value = self.value(name)
        if value is not None and str(value).lower() not in SWITCHES:
            raise ConfigError(f"{self.label(name)}: {value!r} is neither true nor false")
        return default if value is None else SWITCHES[str(value).lower()]

    def seconds(self, name: str, default: float) -> float:
        value = self.value(name)
        try:
            seconds = default if value is None else float(value)
        except (TypeError, ValueError):
            seconds = math.nan
        if not seconds >= 0:
            raise ConfigError(f"{self.label(name)}: {value!r} is not a number of seconds")
        return seconds
