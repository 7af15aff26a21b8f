"""The only module that touches the SDK's private parts. CI runs it on each range of versions that behaves differently.

No public way of writing to an ending span works on all versions: `set_attribute` is ignored before 1.46, the
attributes are frozen from 1.43, and a full span drops either our key or one of its own. In every version the values
live in a plain dictionary that exporters read, so we add to that, past any limit.
"""

import copy
import sys
from collections.abc import Iterator, Mapping
from functools import cache, wraps
from itertools import islice
from operator import attrgetter
from typing import Any
from weakref import WeakSet, ref

from opentelemetry.attributes import BoundedAttributes
from opentelemetry.context import Context
from opentelemetry.sdk.trace import (
    ConcurrentMultiSpanProcessor,
    ReadableSpan,
    SpanProcessor,
    SynchronousMultiSpanProcessor,
)
from opentelemetry.trace import StatusCode

from spancost.core import attribution
from spancost.core.pipeline import Pipeline
from spancost.core.types import Added, Span
from spancost.integrations.sdk import live
from spancost.support.logs import report_fault, warn_once
from spancost.support.sampling import threshold_in

_ERROR = StatusCode.ERROR
# The fields in which proxies and wrappers keep what they stand for: the SDK's, Logfire's, and the usual names.
_INNER_PROVIDERS = ("provider", "_provider", "tracer_provider", "_tracer_provider", "delegate", "_delegate")
_INNER_PROCESSORS = ("_span_processors", "processor", "_processor", "_batch_processor", "_exporter", "span_exporter")

_ALONE = (
    "spancost is alone on its tracer provider, so the spans that it prices go nowhere. Phoenix's, Arize's and"
    " Traceloop's set-ups drop their exporter when given a processor: call spancost.instrument() after them instead."
)

unwrap = attrgetter("_dict")


class StartHook(SpanProcessor):
    """Shows a pipeline the spans that are open: a call's owner is often on an ancestor, or in the context."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._chain: object = None
        self._watch: Any = None  # a `ResponseWatch`, with `read_responses`
        follow_litellm()

    def on_start(self, span: Any, parent_context: Context | None = None) -> None:
        try:
            if span._span_processor is not self._chain:
                self._meet(span._span_processor)
            parent, given = span._parent, attribution.given(parent_context) if attribution.is_used else None
            self._pipeline.counter.start(span._context[:2], parent and parent[:2], ref(span._attributes), given)
            if self._watch:
                self._watch.started(span)
        except Exception as error:
            report_fault(error, "noting a span's start")

    def _meet(self, chain: Any) -> None:
        """A processor learns of its provider only from a span."""
        self._chain = chain
        follow_litellm()


class Hooks(StartHook):
    """Also writes to spans as they end."""

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__(pipeline)
        # Old SDKs never call `_on_ending`, and neither do some wrappers around processors.
        self._is_told_of_endings = False
        self._chains_met: WeakSet[object] = WeakSet()
        self._forerun: tuple[object, ...] = ()  # the latest chains in which a `_Forerunner` ends spans for us

    def _on_ending(self, span: Any) -> None:
        self._is_told_of_endings = True
        if not (self._forerun and span._span_processor in self._forerun):
            self._finish(span)

    def on_end(self, span: ReadableSpan) -> None:
        if not self._is_told_of_endings:
            self._finish(span)

    def _finish(self, span: Any) -> None:
        try:
            try:
                attributes = span._attributes._dict
            except AttributeError:  # a framework's copy of a span may hold a read-only view
                span._attributes = _unbounded(attributes := dict(span.attributes or {}), span.dropped_attributes)
            if call := self._watch and self._watch.ending(span, attributes):
                # Responses are booked whether or not their traces are sampled.
                seen = plain(span).replace(response=call.response, sampling_threshold=0)
                attributes.update(self._pipeline.end(seen, call.booked))
            elif not self._pipeline.counter.skips(span._context[:2], span._parent is None, attributes):
                attributes.update(added := self._pipeline.end(seen := plain(span)))
                for onlooker in live.onlookers:
                    onlooker.span_priced(seen, added, self._pipeline)
        except Exception as error:
            report_fault(error, "writing to a span")

    def _meet(self, chain: Any) -> None:
        super()._meet(chain)
        if not hasattr(chain, "_span_processors"):
            return
        with chain._lock:
            if chain in self._chains_met:
                return
            self._chains_met.add(chain)
        if all(isinstance(each, Hooks) and not each._pipeline.sinks for each in chain._span_processors):
            warn_once("alone", "", _ALONE)
        elif self not in chain._span_processors:
            self._forerun, self._is_told_of_endings = (*self._forerun[-15:], chain), True
            put_first(chain, _Forerunner(self))


class _Forerunner(SpanProcessor):
    """Stands first in the chain for a processor that a framework has wrapped.

    Logfire hands the wrapped ones a scrubbed copy, too late for some exporters. Ours must write before the scrubbing.
    """

    def __init__(self, hooks: Hooks) -> None:
        self._hooks = hooks

    def _on_ending(self, span: Any) -> None:
        self._hooks._finish(span)

    def on_end(self, span: ReadableSpan) -> None:
        if not hasattr(SpanProcessor, "_on_ending"):
            self._hooks._finish(span)

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        return True


def _unbounded(values: dict[str, Any], dropped: int) -> BoundedAttributes:
    attributes = BoundedAttributes()
    attributes._dict, attributes.dropped = values, dropped
    return attributes


@cache
def hand_context_to_pools() -> None:
    """`ConcurrentMultiSpanProcessor` calls `on_start` on another thread, where `attribute_to` cannot be seen.

    No processor gets a word in before that, so this makes the class pass the owner along in the parent context.
    """
    original = ConcurrentMultiSpanProcessor.on_start

    @wraps(original)
    def on_start(self: Any, span: Any, parent_context: Context | None = None) -> None:
        original(self, span, attribution.with_given(parent_context))

    ConcurrentMultiSpanProcessor.on_start = on_start  # type: ignore[method-assign]


def follow_litellm() -> None:
    """Only once it is loaded, so that no other program pays for the hook's imports."""
    if "litellm" in sys.modules:
        _patch_litellm()


@cache
def _patch_litellm() -> None:
    from spancost.integrations.sdk.litellm_logging import patches

    patches.apply()


attribution.on_enter += (hand_context_to_pools, _patch_litellm)


def plain(span: Any) -> Span:
    parent, scope = span._parent, span._instrumentation_scope
    # A span context is a tuple of trace id, span id and is_remote first. Indexing it skips property calls.
    return Span(
        span._context[:2],
        parent and parent[:2],
        parent is None or parent[2],
        (scope._name or "") if scope is not None else "",
        span._name,
        getattr(span._attributes, "_dict", span._attributes) or {},
        span._resource._attributes,
        span._start_time or 0,
        span._end_time or 0,
        span._status._status_code is _ERROR,
        (),
        None,
        span._status._description,
        threshold_in(state.to_header()) if getattr(state := span._context[4], "_dict", None) else 0,
    )


def with_attributes(span: ReadableSpan, added: Added) -> ReadableSpan:
    """A copy, since other exporters hold the same span. It keeps events, links, status and dropped counts."""
    clone = copy.copy(span)
    clone._attributes = _unbounded({**plain(span).attributes, **added}, span.dropped_attributes)
    return clone


def chain_of(holder: object) -> Any:
    """The list of processors of a tracer provider, or of a recording span. None for anything else."""
    chain = getattr(holder, "_active_span_processor", None) or getattr(holder, "_span_processor", None)
    return chain if hasattr(chain, "_span_processors") else None


def provider_behind(provider: object) -> Any:
    """The SDK's provider, for one that may be a proxy for it."""
    return next(filter(chain_of, _reachable(provider, _INNER_PROVIDERS)), None)


def chain_behind(provider: object) -> Any:
    return chain_of(provider_behind(provider))


def without_pool(tracer: Any) -> Any:
    """The tracer, for use inside a processor. There, waiting for the processors' thread pool could last for ever."""
    if not isinstance(pool := tracer.span_processor, ConcurrentMultiSpanProcessor):
        return tracer
    tracer = copy.copy(tracer)
    tracer.span_processor = SynchronousMultiSpanProcessor()  # type: ignore[no-untyped-call]
    tracer.span_processor._span_processors = pool._span_processors
    return tracer


def add_attributes(span: Any, added: Mapping[str, Any]) -> None:
    """Past any limit."""
    span._attributes._dict.update(added)


def members(chain: Any) -> Iterator[object]:
    """Each processor in a chain, those that it wraps, and their exporters."""
    return islice(_reachable(chain, _INNER_PROCESSORS), 1, None)


def _reachable(holder: object, fields: tuple[str, ...], depth: int = 8) -> Iterator[object]:
    yield holder
    own = getattr(holder, "__dict__", {}) if depth else {}
    for inner in filter(None, map(own.get, fields)):
        for each in inner if isinstance(inner, tuple | list) else (inner,):
            yield from _reachable(each, fields, depth - 1)


def put_first(chain: Any, processor: SpanProcessor) -> None:
    with chain._lock:
        chain._span_processors = (processor, *chain._span_processors)


def processors(chain: Any) -> Any:
    """A value that is replaced whenever a processor is added."""
    return chain._span_processors
