"""A quicker way from OTLP/JSON text to spans, for a reader that needs nothing else of the request.

It takes only the form that exporters and the Collector write. For that, it gives what `json_codec.spans_of` gives.
"""

from binascii import unhexlify
from typing import Annotated, Any

import msgspec

from spancost.core.reading.rewriting import recognised
from spancost.core.types import Span
from spancost.otlp.batches import ERROR_CODE, is_local_root, some_id
from spancost.otlp.json_codec import plain_value
from spancost.support.sampling import threshold_in


def usual_spans(text: str) -> list[Span] | None:
    """None if the text is in any other form, or is broken."""
    try:
        return [span for group in _decode(text).resource_spans for span in _spans_of(group)]
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, msgspec.MsgspecError):
        return None


class _Message(msgspec.Struct, rename="camel", frozen=True, gc=False):
    """Parsed JSON has no cycles, so the collector need not look at it."""


class _AnyValue(_Message, frozen=True, forbid_unknown_fields=True):
    string_value: str | msgspec.UnsetType = msgspec.UNSET
    int_value: str | int | msgspec.UnsetType = msgspec.UNSET
    double_value: float | int | msgspec.UnsetType = msgspec.UNSET
    bool_value: bool | msgspec.UnsetType = msgspec.UNSET
    array_value: dict[str, Any] | msgspec.UnsetType = msgspec.UNSET


class _KeyValue(_Message, frozen=True):
    key: str
    value: _AnyValue


class _Status(_Message, frozen=True):
    code: int = 0


class _SpanMessage(_Message, frozen=True):
    trace_id: Annotated[str, msgspec.Meta(min_length=32, max_length=32)]
    span_id: Annotated[str, msgspec.Meta(min_length=16, max_length=16)]
    parent_span_id: str = ""
    trace_state: str = ""
    name: str = ""
    kind: int = 0
    flags: int = 0
    start_time_unix_nano: str | int = 0
    end_time_unix_nano: str | int = 0
    attributes: tuple[_KeyValue, ...] = ()
    status: _Status = _Status()


class _Scope(_Message, frozen=True):
    name: str = ""


class _ScopeSpans(_Message, frozen=True):
    scope: _Scope = _Scope()
    spans: tuple[_SpanMessage, ...] = ()


class _Resource(_Message, frozen=True):
    attributes: tuple[_KeyValue, ...] = ()


class _ResourceSpans(_Message, frozen=True, forbid_unknown_fields=True):
    scope_spans: list[_ScopeSpans]
    resource: _Resource = _Resource()
    schema_url: str = ""


class _TraceRequest(_Message, frozen=True, forbid_unknown_fields=True):
    resource_spans: list[_ResourceSpans]


_decode = msgspec.json.Decoder(_TraceRequest).decode


def _spans_of(group: _ResourceSpans) -> list[Span]:
    resource = _attributes(group.resource.attributes)
    return [_span(message, scoped.scope.name, resource) for scoped in group.scope_spans for message in scoped.spans]


def _span(message: _SpanMessage, scope: str, resource: dict[str, Any]) -> Span:
    if len(message.parent_span_id) not in (0, 16):
        raise ValueError("parentSpanId")
    trace = int.from_bytes(unhexlify(message.trace_id)) or some_id()
    parent = int.from_bytes(unhexlify(message.parent_span_id))
    span = Span(
        (trace, int.from_bytes(unhexlify(message.span_id)) or some_id()),
        (trace, parent) if parent else None,
        is_local_root(bool(parent), message.flags, message.kind),
        scope,
        message.name,
        _attributes(message.attributes),
        resource,
        int(message.start_time_unix_nano),
        int(message.end_time_unix_nano),
        message.status.code == ERROR_CODE,
    )
    if message.trace_state:
        span.sampling_threshold = threshold_in(message.trace_state)
    return recognised(span)


def _attributes(pairs: tuple[_KeyValue, ...]) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    unset = msgspec.UNSET
    for pair in pairs:
        if (value := pair.value).string_value is not unset:
            attributes[pair.key] = value.string_value
        elif value.int_value is not unset:
            attributes[pair.key] = int(value.int_value)
        elif value.double_value is not unset:
            attributes[pair.key] = value.double_value
        elif value.bool_value is not unset:
            attributes[pair.key] = value.bool_value
        else:
            attributes[pair.key] = (
                None if value.array_value is unset else plain_value({"arrayValue": value.array_value})
            )
    return attributes
