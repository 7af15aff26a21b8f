"""Calls that came before an ancestor, which can still say whose they are. A root ends last, and so comes last."""

from typing import NamedTuple

from spancost.core.attribution import overlay
from spancost.core.counting.booking import Booking
from spancost.core.counting.nodes import Node, SeenCall
from spancost.core.counting.owners import Owners
from spancost.core.types import Owner, Span
from spancost.support.logs import logger

CALLS = 20_000
_TOO_LATE = "A span named the owner of %d calls too late: over %d other calls were waiting for their ancestors."


class _Waiting(NamedTuple):
    seen: SeenCall
    named: Owner  # by its span, and the ancestors so far
    of_resource: Owner


class LateOwners:
    """Calls wait in two generations, each under the ancestor that is awaited. The caller holds a lock."""

    def __init__(self, owners: Owners) -> None:
        self._owners, self._count = owners, 0
        self._young: dict[Node, list[_Waiting]] = {}
        self._old: dict[Node, list[_Waiting]] = {}

    def wait(self, seen: SeenCall, span: Span, node: Node, awaited: Node) -> None:
        """`seen` has the call's record, and may be an earlier span's."""
        named, of_resource = self._owners.of_spans(node) or {}, self._owners.resolve(None, span.resource)
        self._keep(awaited, [_Waiting(seen, named, of_resource)])

    def ancestor_came(self, span: Span, node: Node, booking: Booking) -> None:
        young = self._young.pop(node, [])
        self._count -= len(young)
        waiting = [*old, *young] if (old := self._old.pop(node, None)) else young
        if not (waiting or node.forgotten_calls):
            return
        if above := self._owners.of_spans(node):
            waiting = [_with_ancestor(each, above, span, booking) for each in waiting]
            if node.forgotten_calls:
                logger.warning(_TOO_LATE, node.forgotten_calls, CALLS)
        if awaited := self._owners.awaited_above(node):
            awaited.forgotten_calls += 0 if above else node.forgotten_calls
            self._keep(awaited, waiting)

    def _keep(self, awaited: Node, more: list[_Waiting]) -> None:
        if self._count >= CALLS:
            for node, forgotten in self._old.items():
                node.forgotten_calls += len(forgotten)
            self._old, self._young, self._count = self._young, {}, 0
        self._count += len(more)
        if (known := self._young.setdefault(awaited, more)) is not more:
            known += more


def _with_ancestor(waiting: _Waiting, above: Owner, ancestor: Span, booking: Booking) -> _Waiting:
    seen, named, of_resource = waiting
    if (fuller := overlay(above, named)) == named:
        return waiting
    if seen.record:
        before, after, owner = overlay(of_resource, named), overlay(of_resource, fuller), seen.record.owner
        # What another span of the call has said stays.
        learnt = {key: value for key, value in after.items() if owner.get(key) == before.get(key) != value}
        if learnt:
            seen.record = booking.reassign(seen.record, owner | learnt, ancestor)
    return _Waiting(seen, fuller, of_resource)
