"""Values that stock exporters send and protobuf does not allow. One of them must not cost a whole batch."""

import re
from typing import Any

from spancost.otlp import wire

_HALF_A_PAIR = re.compile("[\ud800-\udfff]")
_ENCODED_HALF = re.compile(rb"\xed[\xa0-\xbf][\x80-\xbf]")
_MARK = "\ufffd"


def repaired_json(value: Any) -> Any:
    """JavaScript cuts text in the middle of an emoji, and takes any large number for an integer."""
    if isinstance(value, str):
        return _HALF_A_PAIR.sub(_MARK, value)
    if isinstance(value, list):
        return [repaired_json(each) for each in value]
    if not isinstance(value, dict):
        return value
    if (number := _beyond_64_bits(value.get("intValue"))) is not None:
        return {"doubleValue": number} if abs(number) != float("inf") else {"stringValue": str(value["intValue"])}
    return {repaired_json(key): repaired_json(each) for key, each in value.items()}


def repaired_protobuf(body: bytes, message: Any) -> bytes:
    """With text that is not UTF-8 made so, at the same length. Raises ValueError if the body is broken."""
    repaired = bytearray(body)
    for kind, start, end in wire.all_fields(body, message):
        if kind == wire.STRING and not (text := body[start:end]).isascii():
            text = _ENCODED_HALF.sub(_MARK.encode(), text)
            repaired[start:end] = text.decode("utf-8", "surrogateescape").encode("utf-8", "replace")
    return bytes(repaired)


def _beyond_64_bits(value: object) -> float | None:
    try:
        number = int(value) if isinstance(value, str) and value.lstrip("-").isdecimal() else value
        if isinstance(number, int) and -(2**63) <= number < 2**63:
            return None
        size = float(str(value))
    except ValueError:
        return None
    return size if abs(size) >= 2**63 else None
