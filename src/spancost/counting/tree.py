"""The spans that are open or have just ended, linked to their parents."""

from collections.abc import Callable, Iterable
from threading import RLock
from typing import TYPE_CHECKING, Any

from spancost import forks
from spancost.bounded import Recent
from spancost.counting.totals import Subtree, Trace
from spancost.spans import Owner, SpanKey

if TYPE_CHECKING:
    from spancost.counting.copies import Record

OPEN_SPANS, OPEN_SECONDS = 12_000, 6 * 3600
ENDED_SPANS, ENDED_SECONDS = 10_000, 600

Live = Callable[[], Any]  # a weak reference to what holds an open span's attributes, which can still change
Ids = tuple[int, ...]  # a trace id and a span id, and whatever follows them


class Node:
    __slots__ = ("below", "ended", "given", "inherited", "live", "own", "parent", "record", "trace", "up")

    def __init__(self, trace: int, parent: "Node | None" = None, live: Live | None = None) -> None:
        self.trace = trace
        self.parent = parent
        self.live = live
        self.given: Owner | None = None  # by `attribute_to`
        self.own: Owner | None = None
        self.inherited: Owner | None = None
        self.below: Subtree | None = None
        self.record: Record | None = None
        self.ended = False
        self.up: Node | None = None  # once ended: an ancestor that took over its sums

    def subtree(self) -> Subtree:
        if self.below is None:
            self.below = Subtree()
        return self.below

    def open_subtree(self) -> Subtree | None:
        """The holder's sums, even if it is taking the short way out at this moment."""
        node = self.holder()
        while node is not None:
            below = node.subtree()
            if not node.ended:
                return below
            node = node.holder()
        return None

    def holder(self) -> "Node | None":
        """This span if it is open, or else its nearest open ancestor."""
        node: Node | None = self
        while node is not None and node.ended:
            if (up := node.up) is not None and up.ended:
                node.up = up.up  # halving the path keeps a long chain of ended spans cheap
            node = node.up
        return node


class Tree:
    """`crosses_processes` says whether a parent in another process may still come this way, as in a relay.

    `start` and `end_if_plain` run for every span, and lock only as they must. For the rest, the caller holds `lock`.
    Their tables are keyed by span id alone, which is quicker to hash. A span whose id another trace has
    taken is filed under its whole key, and ends the long way.
    """

    def __init__(self, crosses_processes: bool) -> None:
        self._crosses_processes = crosses_processes
        self._open: Recent[int | SpanKey, Node] = Recent(OPEN_SPANS, OPEN_SECONDS, _forget)
        self._ended: Recent[SpanKey, Node] = Recent(ENDED_SPANS, ENDED_SECONDS, _forget)
        # For late children, most spans leave only their parent or their call: a node costs the collector time.
        self._passed: Recent[int, Node | Record] = Recent(ENDED_SPANS, ENDED_SECONDS)
        self.traces: Recent[int, Trace] = Recent(OPEN_SPANS, OPEN_SECONDS, self._forget_traces)  # those with calls
        self.horizon = 0  # the end of the latest call in a trace that was forgotten before its root ended
        self.lock = RLock()
        forks.watch(self)

    def after_fork(self) -> None:
        self.lock = RLock()

    def find(self, key: SpanKey) -> Node | None:
        if node := self._find_open(key) or self._ended.get(key):
            return node
        left = self._passed.get(key[1])
        if left is None or isinstance(left, Node):
            return left if left and left.trace == key[0] else None
        if left.node.trace != key[0]:
            return None
        node = Node(key[0], left.node)
        node.record, node.ended, node.up = left, True, left.node
        return node

    def start(self, ids: Ids, parent: Ids | None, live: Live) -> Node:
        """A span of this process begins."""
        young, trace = self._open.young, ids[0]
        above = young.get(parent[1]) if parent else None
        node = Node(trace, above, live)
        is_joined = above.trace == trace if above else parent is None
        if not (is_joined and len(young) < OPEN_SPANS and young.setdefault(ids[1], node) is node):
            with self.lock:
                node.parent = self.find((parent[0], parent[1])) if parent else None
                self._add_open((trace, ids[1]), node)
        return node

    def end_if_plain(self, ids: Ids, own: Owner | None = None) -> bool:
        """The short way for a span with no call or cost on or below it. Returns False if it needs the long one."""
        young, passed, span_id = self._open.young, self._passed.young, ids[1]
        node = young.get(span_id)
        if node is None or node.below or node.trace != ids[0] or len(passed) >= ENDED_SPANS:
            return False
        if parent.ended if (parent := node.parent) else ids[0] in self.traces.young or ids[0] in self.traces.old:
            return False
        node.own = own
        left = node if own or node.given else parent
        if left and passed.setdefault(span_id, left) is not left:
            return False
        # No lock: a descendant that ends meanwhile sets `below` and then looks at `ended`, as we do in reverse.
        node.up = parent
        node.ended = True
        if node.below:
            return False
        young.pop(span_id, None)
        return True

    def ending(self, key: SpanKey, parent: SpanKey | None, is_remote: bool) -> Node:
        """The node of a span that is yet to be counted, joined to its parent's even if that was not seen to start."""
        node = self._open.young.get(key[1])
        if node is None or node.trace != key[0]:
            node = self._expect(key)
        node.ended = False
        if parent is not None and ((above := node.parent) is None or above.ended):
            above = node.parent = self.find(parent) or above
            if (above is None or above.inherited is _FORGOTTEN) and (self._crosses_processes or not is_remote):
                node.parent = self._expect(parent)
        return node

    def end_leaf(self, key: SpanKey, node: Node, record: "Record") -> None:
        """`end` for a call whose sums, and whose record's node, are its open parent's."""
        young, passed, span_id = self._open.young, self._passed.young, key[1]
        if node.own or node.given or len(passed) >= ENDED_SPANS or span_id in passed or young.get(span_id) is not node:
            self.end(key, node)
        else:
            node.ended, node.up = True, node.parent
            passed[span_id] = record
            young.pop(span_id, None)

    def end(self, key: SpanKey, node: Node) -> None:
        """Close a span, and hand its sums to the nearest ancestor that is still open."""
        if (holder := node.parent) is not None and holder.ended:
            holder = holder.holder()
        node.ended = True
        if holder is node:  # bad data can make a span its own ancestor
            holder = None
        node.up = holder
        if (below := node.below) is not None:
            node.below = None
            if holder is not None and (above := holder.open_subtree()):
                above.absorb(below)
        self._open.pop(key[1] if self._open.get(key[1]) is node else key)
        self._ended.put(key, node)
        self._open.turn_if_due()
        self._passed.turn_if_due()

    def _forget_traces(self, traces: Iterable[Trace]) -> None:
        self.horizon = max(self.horizon, max((trace.last_end for trace in traces), default=0))

    def _expect(self, key: SpanKey) -> Node:
        node = self._find_open(key)
        if node is None:
            self._add_open(key, node := Node(key[0]))
        return node

    def _find_open(self, key: SpanKey) -> Node | None:
        node = self._open.get(key[1])
        return node if node and node.trace == key[0] else self._open.get(key)

    def _add_open(self, key: SpanKey, node: Node) -> None:
        self._open.put(key if self._open.get(key[1]) else key[1], node)


_FORGOTTEN: Owner = {}


def _forget(nodes: Iterable[Node]) -> None:
    """Cut the links, or a chain of descendants would keep every ancestor in memory."""
    for node in nodes:
        node.parent = node.up = node.below = node.record = None
        node.ended = True
        node.inherited = _FORGOTTEN
