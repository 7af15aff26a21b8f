"""Counting each call once, as its spans end."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from spancost.bounded import Memo, Recent
from spancost.charges import AGGREGATE, DUPLICATE, INVALID_USAGE, NO_USAGE, Charge
from spancost.counting.copies import Record, Sighting, fuller_usage, is_copy_by_time, is_nested_copy
from spancost.counting.records import Records
from spancost.counting.totals import LATEST, Subtree, Totals, Trace
from spancost.counting.tree import OPEN_SECONDS, OPEN_SPANS, Node, Tree
from spancost.pricing import MAX_NANOS, Cost, excess, price
from spancost.reading.producers import USAGE_FOLLOWS
from spancost.spans import Span

_ENDED_LEVELS = 4  # how far up a late span looks for an ancestor that has already paid for it
_MAX_COPIES = 8
_alone: Memo[str, frozenset[str]] = Memo(lambda scope: frozenset({scope}), 256)


class Sums(NamedTuple):
    subtree: Totals | None
    trace: Totals | None  # only for a local root
    may_be_partial: bool


class Counter:
    """Not thread-safe: the pipeline holds a lock around it."""

    def __init__(self, tree: Tree, merge_duplicates: bool) -> None:
        self._tree = tree
        self._merges = merge_duplicates
        self._records = Records()
        self._horizon = 0
        self.traces: Recent[int, Trace] = Recent(OPEN_SPANS, OPEN_SECONDS, self._forget)

    def count(self, span: Span, node: Node, charge: Charge | None) -> Sums | None:
        """Settle what the span adds to the bill, by changing its charge, and close it."""
        if charge is not None:
            self._settle(span, node, charge)
            if node.below is not None:
                _roll_up(charge, node.below)
        below = node.below
        sums = None
        if span.local_root:
            sums = self._close_trace(span, node)
        elif below is not None and (charge is None or charge.call.subject.role == "wrapper"):
            sums = Sums(below.times(1), None, False)
        self._tree.end(span.key, node)
        return sums

    def _close_trace(self, span: Span, node: Node) -> Sums | None:
        is_top = node.parent is None
        trace = self.traces.pop(span.key[0]) if is_top else self.traces.get(span.key[0])
        below = node.below and node.below.times(1)
        # A trace can enter a process more than once, so only its true root speaks for all of it.
        whole = trace if trace and span.parent is None else below
        return Sums(below, whole, trace is not None and span.start < trace.blind_until) if whole else None

    def _settle(self, span: Span, node: Node, charge: Charge) -> None:
        if charge.status == AGGREGATE or (node.below and _sums_up(charge, node.below)):
            charge.status, charge.cost, charge.usage = AGGREGATE, None, {}
            return
        call = charge.call
        subject = call.subject
        is_call = bool(call.usage or subject.role == "call" or (subject.models and subject.role is None))
        is_call = is_call or (charge.status == INVALID_USAGE and subject.role != "step")
        if charge.status == NO_USAGE and USAGE_FOLLOWS in subject.traits and span.end > span.start and not span.failed:
            return
        trace = self.traces.get(span.key[0])
        if trace is None:
            trace = Trace(blind_until=self._horizon)
            self.traces.put(span.key[0], trace)
        trace.last_end = span.end

        if is_call and self._merges and (first := self._find_first(span, node, trace, charge)):
            own = _count_copy(first, span, node, trace, charge)
        elif is_call and charge.status != DUPLICATE:
            own = self._count_first(span, node, trace, charge)
        else:
            charge.usage = {}
            own = Totals(charge.cost.total, 1) if charge.cost else Totals()
        if own.calls or own.costs or own.input or own.output:
            node.subtree().add(own)
            trace.add(own)

    def _count_first(self, span: Span, node: Node, trace: Trace, charge: Charge) -> Totals:
        usage, cost = charge.usage, charge.cost
        if cost:
            own = Totals(cost.total, 1, 1, 1, 0, usage.get("input", 0), usage.get("output", 0))
        else:
            # A request that failed before any usage was not billed, and so leaves no gap in the total.
            is_gap = not (span.failed and charge.status == NO_USAGE)
            own = Totals(0, 0, 1, 0, is_gap, usage.get("input", 0), usage.get("output", 0))
        charge.is_call = True
        service = span.resource.get("service.name")
        record = node.record = Record(span.key, span.start, span.end, service, _alone[span.scope], charge, node, own)
        below = node.subtree()
        if cost and charge.call.subject.role == "wrapper":
            record.credit = own.input
            if below.unpriced:
                # Its usage covers the calls below it that could not be priced.
                charge.replaces = tuple(each.key for each in below.latest)
                own = replace(own, calls=0, unpriced=-below.unpriced)
                own.input, own.output = max(own.input - below.input, 0), max(own.output - below.output, 0)
        if self._merges:
            self._records.add(record)
            below.latest = (*below.latest[1 - LATEST :], record)
            trace.latest = (*trace.latest[1 - LATEST :], record)
        return own

    def _find_first(self, span: Span, node: Node, trace: Trace, charge: Charge) -> Record | None:
        if charge.call.response_id and (record := self._records.by_id(span, charge)):
            return record
        if node.below:
            nested = [record for record in reversed(node.below.latest) if is_nested_copy(record, span, charge)]
            if nested:
                return min(nested, key=lambda record: span.scope in record.scopes)
        if node.parent and node.parent.ended and (record := _paid_above(node, span, charge)):
            return record
        if not charge.call.counted_from_text and charge.usage:
            record = self._records.by_time(span, charge)
            if record and record.key[0] == span.key[0]:
                return record
        else:
            record = None
        for other in trace.latest:
            if span.scope not in other.scopes and is_copy_by_time(other, span, charge):
                return other
        return record

    def _forget(self, traces: Iterable[Trace]) -> None:
        self._horizon = max(self._horizon, max((trace.last_end for trace in traces), default=0))


def _roll_up(charge: Charge, below: Subtree) -> None:
    has_costs_below = below.carried > 0
    if charge.cost:
        below.carried += charge.cost.total
        below.carried_prompt += charge.cost.prompt or 0
    if has_costs_below:
        charge.branch = Cost(below.carried, below.carried_prompt, below.carried - below.carried_prompt, {})


def _sums_up(charge: Charge, below: Subtree) -> bool:
    """Whether the span repeats what ran below it."""
    call, usage = charge.call, charge.usage
    if charge.status == DUPLICATE:
        return False
    if call.subject.role == "call" or (call.subject.role is None and call.subject.models):
        return below.calls > 1 and (usage.get("input"), usage.get("output", 0)) == (below.input, below.output)
    if usage or not call.stated:
        return below.priced > 0 or (charge.cost is None and below.calls > 0)
    # With no usage, a cost of its own is a fee for the step, unless it is the sum of those below.
    return charge.cost is not None and below.costs > 0 and abs(charge.cost.total - below.nanos) * 100 <= below.nanos


def _paid_above(node: Node, span: Span, charge: Charge) -> Record | None:
    """The record of this call on an ancestor that ended first."""
    above = node.parent
    for _ in range(_ENDED_LEVELS):
        if above is None or not above.ended:
            break
        if (record := above.record) and span.start <= record.end:
            if 0 < charge.usage.get("input", 0) <= record.credit:
                record.credit -= charge.usage["input"]
                return record
            if is_nested_copy(record, span, charge):
                return record
        above = above.parent
    return None


def _count_copy(record: Record, span: Span, node: Node, trace: Trace, charge: Charge) -> Totals:
    """Turn the charge into a later record's. Returns what it adds beyond the first."""
    _sight(record, span, node, trace)
    if len(record.scopes) < _MAX_COPIES:
        record.scopes |= _alone[span.scope]
    node.record = record
    paid = record.charge
    call = replace(
        paid.call,
        usage=fuller_usage(paid.call, charge.call),
        service_tier=paid.call.service_tier or charge.call.service_tier,
        response_id=paid.call.response_id or charge.call.response_id,
        counted_from_text=paid.call.counted_from_text and charge.call.counted_from_text,
    )
    more = {name: extra for name, count in call.usage.items() if (extra := count - paid.usage.get(name, 0)) > 0}
    tokens = (more.get("input", 0), more.get("output", 0))

    if paid.cost is None and charge.cost is not None:
        # The first record had no cost, so this one carries the call.
        charge.is_call, charge.replaces = True, (record.key,)
        own = Totals(charge.cost.total, 1, 0, 1, -record.totals.unpriced, *tokens)
        record.key, record.charge = span.key, replace(charge, call=replace(call, subject=charge.call.subject))
        return own

    remainder = charge.cost if charge.status == DUPLICATE else _remainder(record, charge, call.usage, call.service_tier)
    charge.status, charge.first, charge.cost, charge.usage = DUPLICATE, record.key, remainder, more if remainder else {}
    record.charge = replace(paid, call=call)
    if remainder is None or paid.cost is None:
        return Totals()
    details = paid.cost.details | {name: paid.cost.details.get(name, 0) + n for name, n in remainder.details.items()}
    record.charge.cost, record.charge.usage = Cost(paid.cost.total + remainder.total, None, None, details), call.usage
    return Totals(remainder.total, 1, 0, 0, 0, *tokens)


def _remainder(record: Record, charge: Charge, usage: dict[str, int], tier: str) -> Cost | None:
    paid = record.charge
    if paid.cost is None or charge.cost is None or paid.source == "user":
        return None
    if charge.call.stated and charge.source == "user":
        return excess(charge.cost, paid.cost)
    if paid.match is None:
        return None
    # The first record's rates are used: a later one that finds others knows no new charge, only another name.
    whole = price(usage, paid.match.tariff.rates(record.start, usage.get("input", 0), tier))
    return excess(whole, paid.cost) if whole.total <= MAX_NANOS else None


def _sight(record: Record, span: Span, node: Node, trace: Trace) -> None:
    """Make the call count in this span's branch and trace too, and once in any that had it already."""
    if record.sightings is None:
        record.sightings = {record.key[0]: Sighting(record.node, record.totals)}
    below = node.subtree()
    if record not in below.latest:
        below.latest = (*below.latest[1 - LATEST :], record)
    sighting = record.sightings.get(span.key[0])
    if sighting is None:
        totals, cost = record.totals, record.charge.cost
        if cost:
            usage = record.charge.usage
            totals = Totals(cost.total, 1, 1, 1, 0, usage.get("input", 0), usage.get("output", 0))
        record.sightings[span.key[0]] = Sighting(node, totals)
        below.add(totals)
        trace.add(totals)
    elif (holder := sighting.node.holder()) is not node:
        if sighting.branches == 1 and holder is not None:
            holder.subtree().share(sighting)
        sighting.branches += 1
        below.add(sighting.totals)
        below.share(sighting)
