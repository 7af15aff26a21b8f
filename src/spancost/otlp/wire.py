"""Walking protobuf's bytes without building its objects, which can take a hundred times their size."""

from collections.abc import Iterator
from functools import cache
from typing import Any

BROKEN = "it is broken, cut off or nested too deeply"
_MAX_DEPTH = 100  # as protobuf's own parser
_VARINT, _DELIMITED = 0, 2
STRING, MESSAGE = 9, 11  # as descriptors number the types
_OTHER = (0, None)
_FIXED_SIZES = {1: 8, 5: 4}
# The requests of all three signals have one shape: groups by resource, in those groups by scope, and in those items.
GROUP, SCOPE, ITEM = b"\x0a", b"\x12", b"\x12"

_BYTES = [bytes((number,)) for number in range(0x80)]

Range = tuple[int, int]


def fields(body: bytes, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The tag of each field of one message, and where its content starts and ends. Raises ValueError."""
    try:
        while at < end:
            tag, at = (body[at], at + 1) if body[at] < 0x80 else _varint_at(body, at)
            if tag & 7 == _DELIMITED:
                size, start = (body[at], at + 1) if body[at] < 0x80 else _varint_at(body, at)
                at = start + size
            else:
                start, at = at, _varint_at(body, at)[1] if tag & 7 == _VARINT else at + _FIXED_SIZES[tag & 7]
            if at > end:
                raise ValueError(BROKEN)
            yield tag, start, at
    except LookupError:
        raise ValueError(BROKEN) from None


def all_fields(body: bytes, message: Any) -> Iterator[tuple[int, int, int]]:
    """The type and place of each field of a message with this descriptor, and of all the messages inside it."""
    path = [(fields(body, 0, len(body)), _by_tag(message))]
    while path:
        inside, described = path[-1]
        for tag, start, end in inside:
            kind, inner = described.get(tag, _OTHER)
            yield kind, start, end
            if inner and end > start:
                if len(path) > _MAX_DEPTH:
                    raise ValueError(BROKEN)
                path.append((fields(body, start, end), _by_tag(inner)))
                break
        else:
            path.pop()


@cache
def _by_tag(message: Any) -> dict[int, tuple[int, Any]]:
    return {field.number << 3 | _DELIMITED: (field.type, field.message_type) for field in message.fields}


def delimited(tag: bytes, content: bytes) -> bytes:
    return tag + varint(len(content)) + content


def varint(number: int) -> bytes:
    if number <= 0x7F:
        return _BYTES[number]
    digits = []
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes((*digits, number))


def _varint_at(body: bytes, at: int) -> tuple[int, int]:
    if body[at] >= 0x80 > body[at + 1]:  # the size of most spans
        return body[at] & 0x7F | body[at + 1] << 7, at + 2
    number = 0
    for place in range(10):
        number |= (body[at + place] & 0x7F) << 7 * place
        if body[at + place] < 0x80:
            return number, at + place + 1
    raise ValueError(BROKEN)
