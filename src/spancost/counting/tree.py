"""The spans that are open or have just ended, linked to their parents."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from spancost.bounded import Recent
from spancost.counting.totals import Subtree
from spancost.spans import Attributes, Owner, SpanKey

if TYPE_CHECKING:
    from spancost.counting.copies import Record

OPEN_SPANS, OPEN_SECONDS = 20_000, 6 * 3600
ENDED_SPANS, ENDED_SECONDS = 10_000, 600

Peek = Callable[[], Attributes | None]


class Node:
    __slots__ = ("below", "ended", "given", "inherited", "own", "parent", "peek", "record", "up")

    def __init__(self, parent: "Node | None" = None, given: Owner | None = None, peek: Peek | None = None) -> None:
        self.parent = parent
        self.given = given  # by `attribute_to`
        self.peek = peek  # an open span's attributes, which can still change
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

    def holder(self) -> "Node | None":
        """This span if it is open, or else its nearest open ancestor."""
        node: Node | None = self
        while node is not None and node.ended:
            if (up := node.up) is not None and up.ended:
                node.up = up.up  # halving the path keeps a long chain of ended spans cheap
            node = node.up
        return node


class Tree:
    """`crosses_processes` says whether a parent in another process may still come this way, as in a relay."""

    def __init__(self, crosses_processes: bool) -> None:
        self._crosses_processes = crosses_processes
        self._open: Recent[SpanKey, Node] = Recent(OPEN_SPANS, OPEN_SECONDS, _forget)
        self._ended: Recent[SpanKey, Node] = Recent(ENDED_SPANS, ENDED_SECONDS, _forget)

    def find(self, key: SpanKey) -> Node | None:
        return self._open.get(key) or self._ended.get(key)

    def start(self, key: SpanKey, parent: SpanKey | None, given: Owner | None, peek: Peek) -> None:
        """A span of this process begins."""
        opened = self._open
        above = None if parent is None else opened.young.get(parent) or self.find(parent)
        opened.put(key, Node(above, given, peek))

    def expect(self, key: SpanKey) -> Node:
        """The node of a span that has yet to end."""
        node = self._open.get(key)
        if node is None:
            node = Node()
            self._open.put(key, node)
        return node

    def link(self, node: Node, parent: SpanKey | None, is_remote: bool) -> None:
        """Join a span to its parent, also one that was never seen to start, or was forgotten."""
        if parent is not None and (node.parent is None or node.parent.ended):
            node.parent = self.find(parent) or node.parent
            if (node.parent is None or node.parent.inherited is _FORGOTTEN) and (
                self._crosses_processes or not is_remote
            ):
                node.parent = self.expect(parent)

    def end_if_plain(self, key: SpanKey, own: Owner | None) -> bool:
        """The short way for a span with nothing on or below it. Returns False if it needs the long one."""
        node = self._open.young.get(key)
        if node is None or node.below is not None or ((parent := node.parent) is not None and parent.ended):
            return False
        del self._open.young[key]
        node.ended, node.up, node.own, node.peek = True, parent, own, None
        self._ended.put(key, node)
        return True

    def end(self, key: SpanKey, node: Node) -> None:
        """Close a span, and hand its sums to the nearest ancestor that is still open."""
        holder = node.parent and node.parent.holder()
        below = node.below
        node.ended, node.peek, node.below = True, None, None
        if holder is not None and holder is not node:  # bad data can make a span its own ancestor
            node.up = holder
            if holder.below is None:
                holder.below = below
            elif below is not None:
                holder.below.absorb(below)
        self._open.pop(key)
        self._ended.put(key, node)


_FORGOTTEN: Owner = {}


def _forget(nodes: Iterable[Node]) -> None:
    """Cut the links, or a chain of descendants would keep every ancestor in memory."""
    for node in nodes:
        node.parent = node.up = node.below = node.record = None
        node.ended = True
        node.inherited = _FORGOTTEN
