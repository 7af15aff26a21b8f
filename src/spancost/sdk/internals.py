"""The only module that touches the SDK's private parts. CI runs it on each range of versions that behaves differently.

No public way of writing to an ending span works on all versions: `set_attribute` is ignored before 1.46, the
attributes are frozen from 1.43, and a full span drops either our key or one of its own. In every version the values
live in a plain dictionary that exporters read, so we add to that, past any limit.
"""

import copy
import weakref
from collections.abc import Iterator
from typing import Any

from opentelemetry.attributes import BoundedAttributes
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor
from opentelemetry.trace import StatusCode

from spancost.pipeline import Pipeline
from spancost.spans import Added, Attributes, Owner, Span

_ERROR = StatusCode.ERROR


class _Peek(weakref.ref[Any]):
    """A span's attributes, for as long as something else keeps them."""

    __slots__ = ()

    def __call__(self) -> Attributes | None:
        held = super().__call__()
        return None if held is None else held._dict


def start(pipeline: Pipeline, span: Any, given: Owner | None) -> None:
    # A span context is a tuple that starts with the trace id and the span id. Slicing it skips two property calls.
    parent = span._parent
    pipeline.start(span._context[:2], parent and parent[:2], given, _Peek(span._attributes))


def end(pipeline: Pipeline, span: Any) -> None:
    attributes, parent = span._attributes._dict, span._parent
    if not pipeline.skip(span._context[:2], attributes, parent is None or parent[2]):
        attributes.update(pipeline.end(plain(span)))


def plain(span: Any) -> Span:
    parent, scope, resource = span._parent, span._instrumentation_scope, span._resource._attributes
    return Span(
        span._context[:2],
        parent and parent[:2],
        parent is None or parent[2],
        (scope._name or "") if scope is not None else "",
        getattr(span._attributes, "_dict", span._attributes) or {},
        getattr(resource, "_dict", resource),
        span._start_time or 0,
        span._end_time or 0,
        span._status._status_code is _ERROR,
    )


def resource_of(span: object) -> Attributes | None:
    """None for a span that is not recording."""
    attributes = getattr(getattr(span, "_resource", None), "_attributes", None)
    return getattr(attributes, "_dict", attributes)


def with_attributes(span: ReadableSpan, added: Added) -> ReadableSpan:
    """A copy, since other exporters hold the same span. It keeps events, links, status and dropped counts."""
    attributes = BoundedAttributes()
    attributes._dict = {**plain(span).attributes, **added}
    attributes.dropped = span.dropped_attributes
    clone = copy.copy(span)
    clone._attributes = attributes
    return clone


def chain_of(holder: object) -> Any:
    """The list of processors of a tracer provider, or of a recording span. None for anything else."""
    chain = getattr(holder, "_active_span_processor", None) or getattr(holder, "_span_processor", None)
    return chain if hasattr(chain, "_span_processors") else None


def members(chain: Any) -> Iterator[object]:
    """Each processor in a chain, and its exporter."""
    for processor in chain._span_processors:
        yield processor
        batcher = getattr(processor, "_batch_processor", None)
        yield getattr(batcher, "_exporter", None) if batcher else getattr(processor, "span_exporter", None)


def put_first(chain: Any, processor: SpanProcessor) -> None:
    with chain._lock:
        chain._span_processors = (processor, *chain._span_processors)


def processors(chain: Any) -> object:
    """A value that is replaced whenever a processor is added."""
    return chain._span_processors
