"""How much one request may hold. It is checked on the bytes, before any object is built for them."""

import re
from itertools import islice
from typing import Any

from spancost.otlp import wire

MAX_ITEMS = 100_000  # spans, log records or metrics. The Collector's batches have 8,192.
# An element is anything that becomes an object, such as an attribute or its value. Real ones average over 12 bytes.
FREE_ELEMENTS, BYTES_PER_ELEMENT, MAX_ELEMENTS = 500_000, 8, 4_000_000
_FIELDS_PER_ELEMENT = 4
_STEP = 1000
_OUTER_FIELDS = 7 * MAX_ITEMS  # enough for a resource and a scope of its own for each item
_NOT_DELIMITED_TAGS = bytes(byte for byte in range(256) if byte & 7 != 2)
_NOT_MARKS = bytes(set(range(256)) - set(b"{[,"))
_STRING_OR_MARK = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[{[,]', re.DOTALL)


class TooMuch(Exception):
    pass


def checked_items(body: bytes, message: Any) -> list[wire.Range]:
    """Where each item lies in a protobuf request with this descriptor. Raises TooMuch, or ValueError."""
    items = _items(body)
    # Each element begins with a tag, so for most bodies it is enough to count the bytes that could be one.
    if len(body) > FREE_ELEMENTS and len(body.translate(None, _NOT_DELIMITED_TAGS)) > _allowed(len(body)):
        elements = 0
        for count, (kind, start, _) in enumerate(wire.all_fields(body, message)):
            elements += kind == wire.MESSAGE
            if not count % _STEP:
                _check_elements(max(elements, count // _FIELDS_PER_ELEMENT), start)
    return items


def check_json(body: bytes) -> None:
    """In JSON, each bracket that opens and each comma counts as an element."""
    if len(body.translate(None, _NOT_MARKS)) > _allowed(len(body)):
        elements = 0
        for count, found in enumerate(_STRING_OR_MARK.finditer(body)):
            elements += body[found.start()] != ord('"')
            _check_elements(max(elements, count // _FIELDS_PER_ELEMENT), found.start())


def check_document(document: object) -> None:
    """Count the items of parsed JSON, since turning them into protobuf is the slow part."""
    holders = [document]
    for _ in ("groups", "scopes", "items"):
        lists = (each for holder in holders if isinstance(holder, dict) for each in holder.values())
        holders = list(islice((one for each in lists if isinstance(each, list) for one in each), MAX_ITEMS + 1))
        _check_items(len(holders))


def _items(body: bytes) -> list[wire.Range]:
    ranges, seen = [(0, len(body))], 0
    for (wanted,) in (wire.GROUP, wire.SCOPE, wire.ITEM):
        outer, ranges = ranges, []
        for whole in outer:
            for tag, start, end in wire.fields(body, *whole):
                if tag == wanted:
                    ranges.append((start, end))
                if (seen := seen + 1) > MAX_ITEMS:
                    _check_items(max(len(ranges), seen * MAX_ITEMS // _OUTER_FIELDS))
    return ranges


def _allowed(size: int) -> int:
    return min(FREE_ELEMENTS + size // BYTES_PER_ELEMENT, MAX_ELEMENTS)


def _check_items(count: int) -> None:
    if count > MAX_ITEMS:
        raise TooMuch(f"the request has more than {MAX_ITEMS:,} spans, records or metrics")


def _check_elements(count: int, size: int) -> None:
    if count > FREE_ELEMENTS and count > _allowed(size):
        raise TooMuch(f"the request has more than {_allowed(size):,} elements in its first {size:,} bytes")
