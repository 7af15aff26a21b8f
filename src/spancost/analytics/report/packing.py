"""How a trace's spans are kept in the spool, and how they come back to be counted.

Most spans have no attribute that we read. Such a span is only a link between those below it and those above it.
"""

import heapq
import pickle
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from spancost.core.types import STATUS, Attributes, Span
from spancost.ledger.rows import ids_of

BATCH_SPANS = 9000  # fewer than the tree keeps, so that even a larger trace is counted right
_MAX_LINKS = 500  # in one pack

# The span's id, its parent's or 0, and then `local_root`, `scope`, `resource`, `start` and `end`.
_Link = tuple[int, int, bool, str, Attributes, int, int]
_fields_of = attrgetter(*Span.__slots__)
_end_of = itemgetter(-1)


class Pack(NamedTuple):
    """One span that has something to read, or many links of one trace."""

    trace: str
    span: str  # for links, a name that the same links get again
    end: float  # the first
    last_end: float
    size: int
    is_priced: bool
    data: bytes


def pack_of(span: Span) -> Pack:
    end = _sortable(span.end)
    return Pack(*ids_of(span.key), end, end, 1, STATUS in span.attributes, pickle.dumps(_fields_of(span)))


def packs_of_links(spans: Iterable[Span]) -> Iterator[Pack]:
    traces: dict[int, list[_Link]] = {}
    for span in spans:
        trace, own = span.key
        link = (
            own,
            span.parent[1] if span.parent else 0,
            span.local_root,
            span.scope,
            span.resource,
            span.start,
            span.end,
        )
        traces.setdefault(trace, []).append(link)
    for trace, links in traces.items():
        for at in range(0, len(links), _MAX_LINKS):
            some = sorted(links[at : at + _MAX_LINKS], key=_end_of)
            name = f"links {hash(tuple(link[0] for link in some))}"
            ends = _sortable(_end_of(some[0])), _sortable(_end_of(some[-1]))
            yield Pack(ids_of((trace, 0))[0], name, *ends, len(some), False, pickle.dumps(some))


def spans_that_matter(trace: str, packs: Iterable[bytes]) -> list[Span]:
    """Of a trace that fits in a batch: those with something to read, and their ancestors."""
    spans: list[Span] = []
    links: dict[int, _Link] = {}
    for content in map(pickle.loads, packs):
        if isinstance(content, list):
            links.update({link[0]: link for link in content})
        else:
            spans.append(Span(*content))
    for span in spans:
        links.pop(span.key[1], None)
    for span in spans:  # which grows on the way
        if span.parent and (link := links.pop(span.parent[1], None)):
            spans.append(_span_of(trace, link))
    return spans


def batches_of(trace: str, packs: Iterable[bytes]) -> Iterator[list[Span]]:
    """All spans of a larger trace, in the order in which they ended. The packs come by their first end."""
    spans = _by_end(_spans_in(trace, pickle.loads(each)) for each in packs)
    while batch := list(islice(spans, BATCH_SPANS)):
        # A span can be in several packs. One with attributes outranks a link.
        yield list({span.key: span for span in sorted(batch, key=lambda span: bool(span.attributes))}.values())


def _by_end(runs: Iterable[Sequence[Span]]) -> Iterator[Span]:
    waiting: list[tuple[int, int, Span]] = []
    numbers = count()
    for run in runs:
        while waiting and waiting[0][0] <= run[0].end:
            yield heapq.heappop(waiting)[-1]
        for span in run:
            heapq.heappush(waiting, (span.end, next(numbers), span))
    yield from (span for _, _, span in sorted(waiting))


def _spans_in(trace: str, content: Any) -> list[Span]:
    return [_span_of(trace, link) for link in content] if isinstance(content, list) else [Span(*content)]


def _span_of(trace: str, link: _Link) -> Span:
    own, parent, is_local_root, scope, resource, start, end = link
    trace_id = int(trace, 16)
    above = (trace_id, parent) if parent else None
    return Span((trace_id, own), above, is_local_root, scope, "", {}, resource, start, end, False)


def _sortable(end: int) -> float:
    return float(min(max(end, 0), 2**64))
