"""A span as the path sees it: plain values, whichever way it came in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Attributes = Mapping[str, Any]
Added = dict[str, str | int | float | bool | tuple[str, ...]]
SpanKey = tuple[int, int]  # trace id, span id


@dataclass(slots=True)
class Span:
    key: SpanKey
    parent: SpanKey | None
    local_root: bool  # it has no parent, or one in another process
    scope: str
    attributes: Attributes
    resource: Attributes
    start: int  # Unix nanoseconds
    end: int
    failed: bool
