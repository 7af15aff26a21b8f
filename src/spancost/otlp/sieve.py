"""Picking out the spans that the pipeline must see. Of the others, which are most, only the ids are read."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from spancost.otlp import wire
from spancost.otlp.batches import UNANSWERED, is_local_root
from spancost.otlp.proto_codec import Placed, spans_from
from spancost.pipeline import Pipeline
from spancost.reading.names import LENT_KEYS
from spancost.support.bounded import Recent
from spancost.types import Span

_PASSED, _SECONDS = 20_000, 6 * 3600  # as far back as the counter remembers spans
_OURS = "spancost."
_NO_ID = bytes(8)

_Key = bytes  # a trace id and a span id


class Sieve:
    """A span matters if it has an attribute that we read, is a root, or is an ancestor of one that matters.

    Not thread-safe.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        keys = {key.encode() for key in pipeline.counter.telling_keys | LENT_KEYS | {_OURS}}
        # A key follows its tag and its length, which has one byte for most.
        framed = sorted(wire.varint(len(key))[1:] + key[:100] for key in keys)
        self._search = re.compile(rb"\n." + _any_of(framed), re.DOTALL).search
        self._awaited: Recent[_Key, bool] = Recent(UNANSWERED, _SECONDS)  # parents of spans that mattered
        self._passed: Recent[_Key, bytes] = Recent(_PASSED, _SECONDS)  # the parent's id, for a child that comes late

    def spans_of(self, request: Any, body: bytes, ranges: Sequence[wire.Range]) -> tuple[list[Any], list[Span]]:
        """As `proto_codec.spans_of`, but only those that matter. `ranges` are the spans' places in the body."""
        search, places = self._search, iter(ranges)
        kept: dict[int, Placed] = {}  # by where they start
        others: dict[_Key, tuple[int, Any, Any, Any]] = {}
        parents: dict[_Key, bytes] = {}
        for group in request.resource_spans:
            for scoped in group.scope_spans:
                for message, (start, end) in zip(scoped.spans, places, strict=False):
                    if search(body, start, end):
                        kept[start] = Placed(group, scoped, message)
                        continue
                    key, parent = message.trace_id + message.span_id, message.parent_span_id
                    # Only the plain way deals with ids that are not as they should be.
                    if len(key + parent) != 32 or is_local_root(parent != _NO_ID, message.flags, message.kind):
                        kept[start] = Placed(group, scoped, message, False)
                    else:
                        others[key], parents[key] = (start, group, scoped, message), parent

        def keep(key: _Key) -> bytes:
            start, group, scoped, message = others.pop(key)
            kept[start] = Placed(group, scoped, message, False)
            return parents.pop(key)

        for key in self._awaited.among(others):
            keep(key)
        for placed in list(kept.values()):
            trace, parent = placed.message.trace_id, placed.message.parent_span_id
            while (key := self.follow(trace, parent)) in others:
                parent = keep(key)
        self._passed.put_all(parents)
        return spans_from(kept[start] for start in sorted(kept))

    def follow(self, trace: bytes, parent: bytes) -> _Key:
        """Make a span matter, and catch up on it and its ancestors if they were passed over. Gives the last of them."""
        while True:
            self._awaited.put(key := trace + parent, True)
            if not (parent := self._passed.pop(key) or b""):
                return key
            self._pipeline.end(_link(key, parent))


def _link(key: _Key, parent: bytes) -> Span:
    """A span that was passed over, as far as the counter needs it."""
    trace = int.from_bytes(key[:16])
    return Span((trace, int.from_bytes(key[16:])), (trace, int.from_bytes(parent)), False, "", "", {}, {}, 0, 0, False)


def _any_of(keys: Iterable[bytes]) -> bytes:
    """A pattern for sorted keys that tries each shared beginning once, which a plain list of them would not."""
    choices = [
        re.escape(first) + _any_of([key[1:] for key in alike]) if first else b""
        for first, alike in groupby(keys, lambda key: key[:1])
    ]
    return choices[0] if len(choices) == 1 else b"(?:%s)" % b"|".join(choices)
