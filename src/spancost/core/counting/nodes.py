"""What is remembered of a span, and of a call. They refer to each other, and never leave this folder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spancost.core.catalog.lookup import Catalog
from spancost.core.types import NO_USAGE, Amount, Attributes, Call, Cost, Owner, Record, Span, Totals, Trait
from spancost.support.bounded import Memo
from spancost.support.span_values import as_text

LATEST = 8  # how many records a span keeps at hand
Live = Callable[[], object]  # a weak reference to what holds an open span's attributes, which can still change
_alone: Memo[str, tuple[str, ...]] = Memo(lambda scope: (scope,), 256)


class Node:
    """A span in the tree."""

    # Most spans never get these, so each instance does not set them.
    own: Owner | None = None
    inherited_owner: Owner | None = None
    inherited_up_to: "Node | None" = None  # the ancestor that was awaited when that was worked out
    forgotten_calls = 0  # that waited for it
    is_awaited = False  # it is known only as another span's parent
    fallback: Owner | None = None  # from baggage, or from another thread; what any span says outranks it
    below: "Subtree | None" = None
    seen: "SeenCall | None" = None
    inheritable: Attributes | None = None  # attributes that spans below it need, when it is not open in this process
    ended = False
    up: "Node | None" = None  # once ended: an ancestor that took over its sums

    def __init__(self, parent: "Node | None" = None, live: Live | None = None, given: Owner | None = None) -> None:
        self.parent = parent
        self.live = live
        self.given = given  # by `attribute_to`

    def subtree(self) -> "Subtree":
        if self.below is None:
            self.below = Subtree()
        return self.below

    def end(self) -> None:
        """Close the span, and hand its sums to the nearest ancestor that is still open."""
        holder = self.parent and self.parent.holder()
        self.ended, self.up = True, None if holder is self else holder  # bad data can make a span its own ancestor
        if self.below is not None and self.up is not None:
            self.up.subtree().absorb(self.below)
        self.below = self.live = None

    def holder(self) -> "Node | None":
        """This span if it is open, or else its nearest open ancestor."""
        node: Node | None = self
        while node is not None and node.ended:
            if (up := node.up) is not None and up.ended:
                node.up = up.up  # halving the path keeps a long chain of ended spans cheap
            node = node.up
        return node


class PackedRecord(NamedTuple):
    """A record without its cost, which the pricer can give again. That is a third of the objects to keep."""

    span: Span
    call: Call
    owner: Owner
    system_characters: int | None
    revision: int
    catalog: Catalog


class SeenCall:
    """A call as one span recorded it. The first span of a call also learns what its copies know.

    It copies from the span, call and cost and keeps none of them, since each object that lives on slows the collector.
    """

    __slots__ = (
        *("counted_from_text", "credit", "details", "end", "failed", "is_unbilled", "key", "model", "nanos", "node"),
        *("resource", "response_id", "scope", "scopes", "service_tier", "sightings", "source", "start", "target"),
        *("doubts", "is_free", "record", "steps", "usage"),
    )

    def __init__(self, span: Span, call: Call, cost: Cost, node: Node) -> None:
        self.key, self.node = span.key, node
        self.start, self.end, self.failed = span.start, span.end, span.failed
        self.resource, self.scope = span.resource, span.scope
        if Trait.IS_GATEWAY in call.target.traits:  # the same library can be a gateway, and that gateway's client
            self.scope = self.recorder()
        self.scopes = _alone[self.scope]  # the libraries that have recorded it
        self.target, self.usage, self.service_tier = call.target, call.usage, call.service_tier
        self.response_id, self.counted_from_text = call.response_id, call.counted_from_text
        self.model, self.source, self.steps, self.doubts = cost.model, cost.source, cost.steps, cost.doubts
        self.is_free = call.unbilled
        self.nanos = cost.amount.total if cost.amount else None
        # A request that failed before any usage was not billed, and so leaves no gap in the total.
        self.is_unbilled = span.failed and cost.status == NO_USAGE
        self.details: dict[str, int] | None = None  # of `nanos`; worked out again if a copy comes
        self.sightings: dict[int, Sighting] | None = None  # by trace, once it has a copy
        self.record: Record | PackedRecord | None = None  # only if there is a sink to hear of changes
        self.credit = 0  # input tokens that an agent span has paid for, and that spans below it may yet report

    def recorder(self) -> str:
        """Its library and its service."""
        service = f" in {as_text(self.resource.get('service.name'))}"
        return self.scope.removesuffix(service) + service

    def totals(self) -> Totals:
        prompt, completion = (0, 0) if self.is_free else (self.usage.get("input", 0), self.usage.get("output", 0))
        if self.nanos is None:
            return Totals(calls=1, unpriced=not self.is_unbilled, input=prompt, output=completion)
        doubted = 1 if self.doubts else 0
        return Totals(self.nanos, 1, 1, 1, 0, prompt, completion, doubted, doubted * self.nanos)


@dataclass(slots=True, eq=False)
class Sighting:
    """A call as one trace has counted it."""

    node: Node
    totals: Totals
    branches: int = 1


class Subtree:
    """The calls on and below a span."""

    __slots__ = ("carried", "carried_prompt", "latest", "shared", "totals")

    def __init__(self) -> None:
        self.totals = Totals()
        self.latest: list[SeenCall] = []
        # Calls in these sums that another branch of the trace has too. They count once where the branches meet.
        self.shared: set[Sighting] | None = None
        # What its spans carry themselves, which leaves out calls whose first span is in another branch.
        self.carried = self.carried_prompt = 0

    def carry(self, amount: Amount | None, seen: SeenCall | None) -> None:
        if amount:
            self.carried += amount.total
            self.carried_prompt += amount.prompt or 0
        if seen:
            self.latest.append(seen)
            del self.latest[:-LATEST]

    def absorb(self, other: "Subtree") -> None:
        self.totals.add(other.totals)
        self.carried += other.carried
        self.carried_prompt += other.carried_prompt
        self.latest = (self.latest + other.latest)[-LATEST:]
        if smaller := other.shared:
            if self.shared is None or len(self.shared) < len(smaller):
                self.shared, smaller = smaller, self.shared or set()
            for sighting in smaller:
                self.share(sighting)

    def share(self, sighting: Sighting) -> None:
        """Note that a call, which is already in the sums, is in another branch too."""
        if self.shared is None:
            self.shared = set()
        if sighting in self.shared:
            self.totals.subtract(sighting.totals)
            sighting.branches -= 1
            if sighting.branches == 1:
                self.shared.remove(sighting)
        else:
            self.shared.add(sighting)


@dataclass(slots=True)
class Trace:
    totals: Totals
    blind_until: int  # traces with calls up to this time were forgotten before this one was seen
    last_end: int = 0
