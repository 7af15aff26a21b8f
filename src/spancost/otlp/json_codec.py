"""Spans in OTLP/JSON. The request stays the parsed document, so that nothing we do not know of is lost."""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any

from spancost.core.reading.events import LogRecord, as_span
from spancost.core.reading.rewriting import recognised
from spancost.core.types import Added, Span
from spancost.otlp.batches import ERROR_CODE, is_local_root, some_id
from spancost.support.sampling import threshold_in

Document = dict[str, Any]

ID_BYTES = {"traceId": 16, "spanId": 8, "parentSpanId": 8}
_ENUMS = {"STATUS_CODE_ERROR": ERROR_CODE, "SPAN_KIND_SERVER": 2, "SPAN_KIND_CONSUMER": 5}
_KINDS = {str: "stringValue", bool: "boolValue", float: "doubleValue"}
_BASE64 = {8: re.compile(r"[\w+/-]{11}=", re.ASCII), 16: re.compile(r"[\w+/-]{22}==", re.ASCII)}
_HEX = re.compile(r"[0-9a-fA-F]*")


def spans_of(request: Document) -> list[tuple[Document, Span]]:
    """Each span's part of the document, and its plain form. A log record that reports a call counts as one.

    Raises ValueError if the document is not OTLP.
    """
    try:
        return [*_walk(request), *_events(request)]
    except (TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"not in the shape of an OTLP trace request ({error})") from None


def add(raw: Document, added: Added) -> None:
    raw["attributes"] = [*(raw.get("attributes") or ()), *pairs_of(added)]


def remove(raw: Document, keys: set[str]) -> None:
    raw["attributes"] = [pair for pair in raw["attributes"] if pair.get("key") not in keys]


def id_bytes(field: str, value: object) -> bytes:
    """Hex, as OTLP has it, or base64, as protobuf's own JSON writers give it."""
    size = ID_BYTES[field]
    if not value:
        return b""
    if isinstance(value, str) and len(value) == 2 * size and _HEX.fullmatch(value):
        return bytes.fromhex(value)
    if isinstance(value, str) and _BASE64[size].fullmatch(value):
        return base64.urlsafe_b64decode(value)
    raise ValueError(f"{field} {str(value)[:40]!r} is not {2 * size} hex digits")


def in_camel_case(value: Any) -> Any:
    """A document whose field names were written as in the .proto files."""
    if isinstance(value, dict):
        return {
            re.sub(r"_(\w)", lambda found: found[1].upper(), key): in_camel_case(each) for key, each in value.items()
        }
    return [in_camel_case(each) for each in value] if isinstance(value, list) else value


def _walk(request: Document) -> Iterator[tuple[Document, Span]]:
    for group in _list(request, "resourceSpans"):
        resource = _attributes(group.get("resource") or {})
        for scoped in _list(group, "scopeSpans"):
            scope = str((scoped.get("scope") or {}).get("name") or "")
            for raw in _list(scoped, "spans"):
                trace, span, parent = (int.from_bytes(id_bytes(field, raw.get(field))) for field in ID_BYTES)
                trace = trace or some_id()
                yield (
                    raw,
                    recognised(
                        Span(
                            (trace, span or some_id()),
                            (trace, parent) if parent else None,
                            is_local_root(bool(parent), _whole(raw, "flags"), _whole(raw, "kind")),
                            scope,
                            str(raw.get("name") or ""),
                            _attributes(raw),
                            resource,
                            _whole(raw, "startTimeUnixNano"),
                            _whole(raw, "endTimeUnixNano"),
                            _whole(raw.get("status") or {}, "code") == ERROR_CODE,
                            sampling_threshold=threshold_in(raw.get("traceState")),
                        )
                    ),
                )


def _events(request: Document) -> Iterator[tuple[Document, Span]]:
    for group in _list(request, "resourceLogs"):
        resource = _attributes(group.get("resource") or {})
        for scoped in _list(group, "scopeLogs"):
            for raw in _list(scoped, "logRecords"):
                record = LogRecord(
                    str((scoped.get("scope") or {}).get("name") or ""),
                    str(raw.get("eventName") or ""),
                    plain_value(raw.get("body")),
                    _attributes(raw),
                    resource,
                    _whole(raw, "timeUnixNano") or _whole(raw, "observedTimeUnixNano"),
                    *(int.from_bytes(id_bytes(field, raw.get(field))) for field in ("traceId", "spanId")),
                )
                if span := as_span(record):
                    yield raw, span


def _list(holder: Document, field: str) -> list[Any]:
    items = holder.get(field) or []
    if not isinstance(items, list):
        raise ValueError(f"{field} is not a list")
    return items


def _whole(holder: Document, field: str) -> int:
    value = holder.get(field) or 0
    if isinstance(value, str) and value.startswith(("STATUS_CODE_", "SPAN_KIND_")):
        return _ENUMS.get(value, 0)
    try:
        return int(value)
    except ValueError:
        raise ValueError(f"{field} {str(value)[:40]!r} is not a whole number") from None


def _attributes(holder: Document) -> dict[str, Any]:
    return {str(pair.get("key", "")): plain_value(pair.get("value")) for pair in _list(holder, "attributes")}


def plain_value(value: Any) -> Any:
    """A value that makes no sense is handed on as it is, for the reader to flag."""
    if not isinstance(value, dict):
        return value
    if "stringValue" in value:
        return value["stringValue"]
    for kind, number in (("intValue", int), ("doubleValue", float)):
        if kind in value:
            try:
                return number(value[kind]) if isinstance(value[kind], str) else value[kind]
            except ValueError:
                return value[kind]
    if "boolValue" in value:
        return value["boolValue"]
    if "arrayValue" in value:
        return tuple(map(plain_value, (value["arrayValue"] or {}).get("values") or ()))
    if "kvlistValue" in value:
        return _attributes({"attributes": (value["kvlistValue"] or {}).get("values")})
    return value.get("bytesValue")


def pairs_of(attributes: Mapping[str, Any]) -> list[Document]:
    return [{"key": key, "value": _any_value(value)} for key, value in attributes.items()]


def _any_value(value: Any) -> Document:
    if isinstance(value, tuple | list):
        return {"arrayValue": {"values": [_any_value(item) for item in value]}}
    if isinstance(value, dict):
        return {"kvlistValue": {"values": pairs_of(value)}}
    if type(value) in _KINDS:
        return {_KINDS[type(value)]: value}
    return {} if value is None else {"intValue": str(value)}
