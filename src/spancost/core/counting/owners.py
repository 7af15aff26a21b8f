"""Whose spend a call is: its project, agent, session, user and prompt."""

from collections.abc import Callable, Iterable
from typing import Any

from spancost.core.attribution import Given, overlay
from spancost.core.counting.nodes import Live, Node
from spancost.core.reading.names import BAGGAGE, OWNERS
from spancost.core.types import OWNER_KEYS, Attributes, Owner
from spancost.support.bounded import Memo
from spancost.support.span_values import as_text

_FRESH_LEVELS = 6  # nearer ancestors are read anew for each call, since they can gain attributes while open


class Owners:
    """`unwrap` gets the attributes out of what a node's `live` refers to."""

    def __init__(self, carry: Iterable[str], unwrap: Callable[[Any], Attributes], reads_baggage: bool = False) -> None:
        self._unwrap, self.carried = unwrap, tuple(dict.fromkeys(carry))
        rows = [(key, OWNER_KEYS[field]) for field, names in OWNERS.items() for key in (OWNER_KEYS[field], *names)]
        rows += [(key, key) for key in self.carried]
        self._baggage_rows = [*rows, *_others_baggage(self.carried)][::-1] if reads_baggage else []
        self.keys = frozenset(key for key, _ in rows)
        self._rows: Memo[frozenset[str], list[tuple[str, str]]] = Memo(
            lambda present: [row for row in reversed(rows) if row[0] in present], 256
        )
        self._last_resource: tuple[Attributes | None, Owner] = (None, {})

    def read(self, attributes: Attributes) -> Owner | None:
        if self.keys.isdisjoint(attributes):
            return None
        present = self.keys.intersection(attributes)
        return {field: text for key, field in self._rows[present] if (text := as_text(attributes.get(key)))}

    def new_node(self, parent: Node | None, live: Live | None, given: Given | None) -> Node:
        node = Node(parent, live, given and given.owner)
        if (fallback := self._fallback_in(given) if given else None) or (parent and parent.fallback):
            node.fallback = overlay((parent and parent.fallback) or {}, fallback or {})
        return node

    def _fallback_in(self, given: Given) -> Owner | None:
        if not (entries := given.baggage):
            return given.inherited
        rows = self._baggage_rows
        sent = {field: text for key, field in rows if key in entries and (text := as_text(entries[key]))}
        return overlay(sent, given.inherited) if given.inherited else sent

    def resolve(self, node: Node | None, resource: Attributes | None) -> Owner:
        """`attribute_to` outranks the span's attributes. Then come its ancestors', baggage, and the resource's."""
        last, outer = self._last_resource
        if last is not resource and resource is not None:
            outer = self._of_resource(resource)
        return overlay(outer, inner) if (inner := self.of_spans(node)) else outer

    def of_spans(self, node: Node | None) -> Owner | None:
        """The same, without the resource."""
        outer = node.fallback if node else None
        inner: Owner | None = None
        levels = _FRESH_LEVELS
        while node is not None and levels:
            if (node.live or node.own or node.given) and (own := self._of_node(node)):
                inner = overlay(own, inner) if inner else own
            node = node.parent
            levels -= 1
        if node is not None:
            outer = overlay(outer or {}, self._inherited(node))
        return overlay(outer, inner) if outer and inner else inner or outer

    def _of_node(self, node: Node) -> Owner | None:
        own = node.own
        if node.live and (holder := node.live()) is not None and not self.keys.isdisjoint(live := self._unwrap(holder)):
            own = self.read(live)
        return overlay(own or {}, node.given) if node.given else own

    def awaited_above(self, node: Node) -> Node | None:
        """The ancestor at which what is known of its trace ends, unless that is the root."""
        for _ in range(_FRESH_LEVELS):
            if node.parent is None:
                return node if node.is_awaited else None
            node = node.parent
        self._inherited(node)
        return node.inherited_up_to

    def _inherited(self, start: Node) -> Owner:
        unknown: list[Node] = []
        node: Node | None = start
        while node is not None and (node.inherited_owner is None or _has_come(node.inherited_up_to)):
            # This also ends the walk if bad data makes a span its own ancestor.
            node.inherited_owner, node.inherited_up_to = {}, None
            unknown.append(node)
            node = node.parent
        owner = (node and node.inherited_owner) or {}
        awaited = node.inherited_up_to if node else unknown[-1] if unknown[-1].is_awaited else None
        for node in reversed(unknown):
            owner = node.inherited_owner = overlay(owner, own) if (own := self._of_node(node)) else owner
            node.inherited_up_to = awaited
        return owner

    def _of_resource(self, resource: Attributes) -> Owner:
        service = as_text(resource.get("service.name"))
        owner = ({OWNER_KEYS["project"]: service} if service else {}) | (self.read(resource) or {})
        self._last_resource = (resource, owner)
        return owner


def _has_come(awaited: Node | None) -> bool:
    return awaited is not None and not awaited.is_awaited


def _others_baggage(carried: Iterable[str]) -> list[tuple[str, str]]:
    rows = [(key, OWNER_KEYS[field]) for field in OWNER_KEYS for key in BAGGAGE.get(field, ())]
    return rows + [(prefix + key, key) for prefix in BAGGAGE["carried"] for key in carried]
