"""The spans that are open or have just ended, linked to their parents. The counter holds a lock around it."""

from collections.abc import Iterable, Iterator
from itertools import islice

from spancost.core.counting.nodes import Node, Trace
from spancost.core.types import Owner, SpanKey, Totals
from spancost.support.bounded import Recent

OPEN_SPANS, ENDED_SPANS, TRACE_SECONDS = 12_000, 10_000, 6 * 3600
_SPARED_LEVELS = 32
_LATEST_SPANS = 200
_FORGOTTEN: Owner = {}


class Tree:
    """`crosses_processes` says whether a parent in another process may still come this way, as in a relay.

    Nodes live in two generations. When the younger is full, the older is forgotten, but for what is still in use.
    """

    def __init__(self, crosses_processes: bool) -> None:
        self._crosses_processes = crosses_processes
        self._young: dict[SpanKey, Node] = {}
        self._old: dict[SpanKey, Node] = {}
        self.traces: Recent[int, Trace] = Recent(OPEN_SPANS, TRACE_SECONDS, self._forget_traces)  # those with calls
        self._horizon = 0  # the end of the latest call in a trace that was forgotten before its root ended

    def find(self, key: SpanKey) -> Node | None:
        if (node := self._young.get(key)) is None and (node := self._old.pop(key, None)):
            self._young[key] = node
        return node

    def add(self, key: SpanKey, node: Node) -> Node:
        if len(self._young) >= ENDED_SPANS:
            self._turn()
        self._young[key] = node
        return node

    def ending(self, key: SpanKey, parent: SpanKey | None, is_remote: bool) -> Node:
        """The node of a span that is yet to be counted, joined to its parent's even if that was not seen to start."""
        if (node := self.find(key)) is None or node.ended:
            node = self.add(key, Node())
        elif node.is_awaited:
            node.is_awaited = False
        if parent is not None and (node.parent is None or node.parent.ended):
            above = self.find(parent) or node.parent
            if (above is None or above.inherited_owner is _FORGOTTEN) and (self._crosses_processes or not is_remote):
                above = self.add(parent, Node())
                above.is_awaited = True
            node.parent = above
        return node

    def trace(self, trace_id: int) -> Trace:
        if (trace := self.traces.get(trace_id)) is None:
            self.traces.put(trace_id, trace := Trace(Totals(), self._horizon))
        return trace

    def open_below(self, key: SpanKey, root: Node) -> Iterator[Node]:
        """Those among the latest spans. Keeping a count for each trace would slow every span down."""
        for other, node in islice(reversed(self._young.items()), 0 if self._crosses_processes else _LATEST_SPANS):
            if node is root:
                break
            if node.live and other[0] == key[0] and _descends(node, root):
                yield node

    def _turn(self) -> None:
        """Keep the latest open spans, and their ended ancestors, which a long call can outlive."""
        needed: set[Node] = set()
        still_open = [node for nodes in (self._old, self._young) for node in nodes.values() if not node.ended]
        for node in still_open[-OPEN_SPANS:]:
            needed.add(node)
            for _ in range(_SPARED_LEVELS):
                if (above := node.parent) is None or not above.ended or above in needed or len(needed) > 2 * OPEN_SPANS:
                    break
                needed.add(node := above)
        kept: dict[SpanKey, Node] = {}
        for key, node in self._old.items():
            if node in needed:
                kept[key] = node
            else:  # with its links left, a chain of descendants would keep every ancestor in memory
                node.parent = node.up = node.below = node.seen = node.inherited_up_to = None
                node.ended, node.inherited_owner = True, _FORGOTTEN
        self._old, self._young = kept | self._young, {}

    def _forget_traces(self, traces: Iterable[Trace]) -> None:
        self._horizon = max(self._horizon, max((trace.last_end for trace in traces), default=0))


def _descends(node: Node | None, root: Node) -> bool:
    for _ in range(_SPARED_LEVELS):
        if node is None or node is root:
            break
        node = node.parent
    return node is root
