"""Counting each call once, as its spans end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from threading import RLock
from typing import Any

from spancost.core.attribution import Given
from spancost.core.counting.booking import Booking, record_of
from spancost.core.counting.copies import is_nested_copy
from spancost.core.counting.gateways import as_cache_hit, gateway_of, is_client_of, is_replay
from spancost.core.counting.late_owners import LateOwners
from spancost.core.counting.nodes import Live, Node, SeenCall, Trace
from spancost.core.counting.one_offs import OneOffs
from spancost.core.counting.owners import Owners
from spancost.core.counting.repeats import count_copy, is_call, sums_up
from spancost.core.counting.results import Results, as_repeat
from spancost.core.counting.seen import SeenCalls
from spancost.core.counting.tree import OPEN_SPANS, TRACE_SECONDS, Tree
from spancost.core.reading.layout import CALL_KEYS
from spancost.core.reading.names import COST_HOLDERS, ROLES
from spancost.core.reading.producers.known import has_trait, producer_of
from spancost.core.reading.reader import may_be_call
from spancost.core.types import (
    AGGREGATE,
    DUPLICATE,
    INVALID_USAGE,
    NO_CALL,
    NO_COST,
    Amount,
    Attributes,
    Call,
    Change,
    Cost,
    Entry,
    Owner,
    Record,
    Span,
    SpanKey,
    Totals,
    Trait,
)
from spancost.support import forks
from spancost.support.bounded import Recent
from spancost.support.span_values import as_name

_sums_of = attrgetter(*Totals.__slots__)
_INHERITING_LEVELS = 8
_ENDED_LEVELS = 4  # how far up a late span looks for an ancestor that has already paid for it


class Counter:
    """`unwrap` reads the attributes of a span that is open in this process. Without it, spans come from outside."""

    has_events = False

    def __init__(
        self,
        carry: Sequence[str] = (),
        merges: bool = True,
        unwrap: Callable[[Any], Attributes] | None = None,
        reads_baggage: bool = False,
    ) -> None:
        self._merges = merges
        self._owners, self._seen = Owners(carry, unwrap or dict, reads_baggage), SeenCalls()
        self.carried = self._owners.carried
        self._one_offs, self._provisional_one_offs = OneOffs(), OneOffs()
        self._results = Results()
        self._late = None if unwrap else LateOwners(self._owners)
        self._agreed: Recent[int, Attributes] = Recent(OPEN_SPANS, TRACE_SECONDS)  # by trace
        self._unwrap: Callable[[Any], Attributes] = unwrap or dict
        self._tree = Tree(crosses_processes=unwrap is None)
        self.telling_keys = CALL_KEYS | self._owners.keys | {*ROLES, *COST_HOLDERS}  # any other tells us nothing
        self._lock = RLock()
        forks.watch(self)

    def after_fork(self) -> None:
        self._lock = RLock()

    def start(self, key: SpanKey, parent: SpanKey | None, live: Live, given: Given | None) -> None:
        """Tell of a span that has begun: a call's owner is often on an open ancestor, or `given` by the context."""
        with self._lock:
            above = parent and self._tree.find(parent)
            is_plain = not (given or (above and above.fallback))
            self._tree.add(key, Node(above, live) if is_plain else self._owners.new_node(above, live, given))

    def skips(self, key: SpanKey, is_root: bool, attributes: Attributes) -> bool:
        """A short cut: close a span with no call on or below it, as most are. If False, it must be counted."""
        own = None
        if not self.telling_keys.isdisjoint(attributes):
            if may_be_call(attributes) or not COST_HOLDERS.isdisjoint(attributes):
                return False
            own = self._owners.read(attributes)
        with self._lock:
            node = self._tree.find(key)
            if node is None or node.below or (self._tree.traces.get(key[0]) if is_root else not node.parent):
                return False
            node.own, node.live, node.ended, node.up = own, None, True, node.parent
        return True

    def expect(self, spans: Sequence[Span]) -> None:
        """Tell of a batch that is about to be counted."""
        parents = {span.parent for span in spans}
        with self._lock:
            for span in spans:
                inheritable = self._inheritable_of(span)
                if span.key in parents:
                    node = self._tree.ending(span.key, span.parent, span.local_root)
                    node.own, node.inheritable = self._owners.read(span.attributes), inheritable

    def _inheritable_of(self, span: Span) -> Attributes | None:
        if not (key := producer_of[span.scope].model_above) or key not in span.attributes:
            return None
        inheritable = {key: as_name(span.attributes[key])}
        self._agreed.put(span.key[0], inheritable if self._agreed.get(span.key[0]) in (None, inheritable) else {})
        return inheritable

    def above(self, span: Span, key: str) -> object:
        """An attribute of the nearest ancestor at hand that has it, or else what the trace's spans agree on."""
        with self._lock:
            node = self._tree.find(span.parent) if span.parent else None
            for _ in range(_INHERITING_LEVELS):
                if node is None:
                    break
                if value := self._attributes_of(node).get(key):
                    return value
                node = node.parent
            return (self._agreed.get(span.key[0]) or {}).get(key)

    def _attributes_of(self, node: Node) -> Attributes:
        return self._unwrap(holder) if node.live and (holder := node.live()) is not None else node.inheritable or {}

    def owner_under(self, key: SpanKey | None, resource: Attributes | None, given: Given | None) -> Owner:
        """Whose spend a call would be if it began now, below that span. The resource defaults to the last one seen."""
        with self._lock:
            return self._owners.resolve(self._owners.new_node(key and self._tree.find(key), None, given), resource)

    def named_above(self, key: SpanKey) -> Owner | None:
        """What that span and its ancestors say."""
        with self._lock:
            return self._owners.of_spans(self._tree.find(key))

    def provisional(self, span: Span, call: Call, cost: Cost, given: Given | None) -> Record:
        """It leaves the spans' sums alone, so that they come out as if it had never been made."""
        with self._lock:
            if call.one_offs:
                call, cost = self._provisional_one_offs.unpaid(call, cost)
            owner = self.owner_under(span.parent, span.resource, given)
        return record_of(Entry(span, call, cost, owner)).replace(is_provisional=True)

    def note_answer(self, response_id: str) -> None:
        with self._lock:
            self._results.note_answer(response_id)

    def batch_of(self, job: str) -> str:
        with self._lock:
            return self._results.batch_of(job)

    def completed(self, call: Call, may_have_span: bool = False) -> Call:
        """A result, with what is known of its id and of its job."""
        with self._lock:
            is_paid = may_have_span and self._seen.has_cost_for(call.response_id)
            return as_repeat(call) if is_paid else self._results.completed(call)

    def book(self, span: Span, call: Call, cost: Cost, given: Given | None) -> list[Change]:
        """A result that has no real span yet. One that follows books nothing more."""
        with self._lock:
            if containers := tuple(each for each in call.one_offs if each.containers):
                call, cost = self._provisional_one_offs.unpaid(call.replace(one_offs=containers), cost)
            owner = self._results.submitter_of(call)
            entry = Entry(
                span, call, cost, self.owner_under(span.parent, span.resource, given) if owner is None else owner
            )
            return self._results.book(record_of(entry))

    def count(self, span: Span, call: Call, cost: Cost, booking: Booking | None) -> Entry | None:
        """Close the span, and tell the booking, if any, what it changes. None if there is no call on or below it."""
        with self._lock:
            node = self._tree.ending(span.key, span.parent, span.local_root)
            node.own, node.live = self._owners.read(span.attributes), None
            if booking and self._late:
                self._late.ancestor_came(span, node, booking)
            entry = None if call is NO_CALL else self._settle(span, call, cost, node, booking)
            if span.local_root or (node.below and (entry is None or call.target.role == "wrapper")):
                entry = self._with_totals(entry, span, node)
            node.end()
        return entry

    def _settle(self, span: Span, call: Call, cost: Cost, node: Node, booking: Booking | None) -> Entry:
        """Decide what the span adds to the bill, and add that to its branch and its trace."""
        if call.one_offs:
            call, cost = self._one_offs.unpaid(call, cost)
        entry = Entry(span, call, cost, self._owners.resolve(node, span.resource))
        if call.result:
            self._book_result(entry, booking)
            booking = None
        if cost.status == INVALID_USAGE and not cost.is_written:
            call = call.replace(usage={})
        if cost.status == AGGREGATE or (
            (below := node.below)
            and sums_up(call, cost, below.totals)
            and not (self._merges and is_client_of(call, span.resource, below.latest))
        ):
            entry.cost = cost.replace(status=AGGREGATE, amount=None, note="", doubts=())
            return _add_to_branch(entry, Totals(), node) if node.below else entry
        if not ((shows_call := is_call(span, call, cost)) or cost.amount):
            return entry
        trace = self._tree.trace(span.key[0])
        trace.last_end = span.end
        seen, first, awaited = SeenCall(span, call, cost, node), None, None
        if booking and self._late:
            booking.awaits_ancestor = bool(awaited := self._owners.awaited_above(node))
        if shows_call and self._merges and (first := self._find_first(seen)):
            entry, added = self._count_copy(entry, seen, first, trace, booking)
        elif shows_call and cost.status != DUPLICATE:
            if self._merges and call.response_id and self._is_replay(seen):
                entry = Entry(span, *as_cache_hit(call, cost), entry.owner)
                seen = SeenCall(span, entry.call, entry.cost, node)
            added = self._count_first(entry, seen, booking)
        else:  # a fee, or a duplicate whose first span is elsewhere
            added = Totals(cost.amount.total, 1) if cost.amount else Totals()
            if booking and cost.amount:
                seen.record = booking.add(entry, is_call=False)
        if self._late and awaited:
            self._late.wait(first or seen, span, node, awaited)
        if booking and self._merges and Trait.IS_GATEWAY in call.target.traits:
            self._free_replays(seen, booking)
        trace.totals.add(added)
        return _add_to_branch(entry, added, node)

    def _book_result(self, entry: Entry, booking: Booking | None) -> None:
        if (submitter := self._results.submitter_of(entry.call)) is not None:
            entry.owner = submitter
        changes = [] if entry.cost.status in (DUPLICATE, AGGREGATE) else self._results.book(record_of(entry))
        if booking:
            booking.extend(changes)

    def _count_copy(
        self, own: Entry, seen: SeenCall, first: SeenCall, trace: Trace, booking: Booking | None
    ) -> tuple[Entry, Totals]:
        gateway = gateway_of(first, seen)
        entry, added = count_copy(own, seen, first, trace, gateway)
        if booking and gateway and first.record:
            first.record = booking.join(first.record, own, first.usage, is_gateway=gateway is seen)
        elif booking:
            first.record = entry.record = booking.revise(first, entry)
        return entry, added

    def _is_replay(self, seen: SeenCall) -> bool:
        if Trait.MAY_BE_REPLAY in seen.target.traits:
            self._seen.index()
        elif self._seen.sole_scope is not None:
            return False
        return any(is_replay(seen, each) for each in self._seen.with_id(seen))

    def _free_replays(self, served: SeenCall, booking: Booking) -> None:
        """Those whose spans came before the gateway's. The spans keep their cost."""
        for each in self._seen.with_id(served):
            if each.record and each.start >= served.end and served.scope not in each.scopes and is_replay(each, served):
                each.record = booking.free(each.record)

    def _count_first(self, entry: Entry, seen: SeenCall, booking: Booking | None) -> Totals:
        seen.node.seen, seen.record = seen, booking.add(entry) if booking else None
        self._seen.add(seen)
        if seen.nanos is None or seen.target.role != "wrapper":
            return seen.totals()
        seen.credit, below = seen.usage.get("input", 0), seen.node.subtree()
        if (known := below.totals).unpriced <= 0:
            return seen.totals()
        # An agent's usage covers the calls below it that could not be priced.
        for each in below.latest:
            if booking and each.record and each.nanos is None:
                booking.remove(each.record)
                each.record = None
        added = replace(seen.totals(), calls=0, unpriced=-known.unpriced)
        added.input, added.output = max(added.input - known.input, 0), max(added.output - known.output, 0)
        return added

    def _find_first(self, later: SeenCall) -> SeenCall | None:
        """The earlier span of the same call, by the surest sign first."""
        calls, node = self._seen, later.node
        if (has_others := calls.has_others(later.scope)) and (first := calls.by_id(later)):
            return first
        if node.below and (nested := [each for each in reversed(node.below.latest) if is_nested_copy(each, later)]):
            return min(nested, key=lambda each: later.scope in each.scopes)
        if node.parent and node.parent.ended and (first := _paid_above(later)):
            return first
        return calls.by_time(later) if has_others else None

    def _with_totals(self, entry: Entry | None, span: Span, node: Node) -> Entry | None:
        below, whole, trace = node.below.totals if node.below else None, None, None
        if span.local_root:
            traces = self._tree.traces
            trace = traces.pop(span.key[0]) if node.parent is None else traces.get(span.key[0])
            # A trace can enter a process more than once, so only its true root speaks for all of it.
            if not (whole := _shown(trace.totals if trace and span.parent is None else below)):
                return entry
        entry = entry or Entry(span, NO_CALL, NO_COST, {})
        is_old = trace is not None and span.start < trace.blind_until
        is_early = whole is not None and self._has_late_calls(span, node)
        entry.subtree, entry.trace, entry.may_be_partial, entry.has_late_spans = _shown(below), whole, is_old, is_early
        return entry

    def _has_late_calls(self, root: Span, node: Node) -> bool:
        if has_trait[root.scope, Trait.ENDS_BEFORE_CHILDREN]:
            return True
        return any(may_be_call(self._attributes_of(each)) for each in self._tree.open_below(root.key, node))


def _shown(totals: Totals | None) -> Totals | None:
    """A copy. A sum can be below zero, where a later span withdrew what an earlier one added elsewhere."""
    if totals is None or not any(sums := _sums_of(totals)):
        return None
    return Totals(*(sums if min(sums) >= 0 else [max(each, 0) for each in sums]))


def _add_to_branch(entry: Entry, added: Totals, node: Node) -> Entry:
    # Sums are written only on roots and agents. Any other span with nothing below it needs none of its own.
    has_own_sums = node.below or entry.span.local_root or entry.call.target.role == "wrapper"
    holder = None if has_own_sums else node.parent and node.parent.holder()
    has_amounts_below, below = node.below and node.below.carried > 0, (holder or node).subtree()
    below.totals.add(added)
    below.carry(entry.cost.amount, None if entry.first else node.seen)
    if not has_amounts_below:
        return entry
    return entry.replace(branch=Amount(below.carried, below.carried_prompt, below.carried - below.carried_prompt, {}))


def _paid_above(later: SeenCall) -> SeenCall | None:
    """The span of this call on an ancestor that ended first."""
    above = later.node.parent
    for _ in range(_ENDED_LEVELS):
        if above is None or not above.ended:
            break
        if (seen := above.seen) and later.start <= seen.end:
            if 0 < later.usage.get("input", 0) <= seen.credit:
                seen.credit -= later.usage["input"]
                return seen
            if is_nested_copy(seen, later):
                return seen
        above = above.parent
    return None
