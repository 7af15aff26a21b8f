"""What one span's end does to the records of calls. What is learnt later replaces a record."""

from dataclasses import replace

from spancost.core.catalog.lookup import Catalog
from spancost.core.counting.gateways import as_cache_hit, joined
from spancost.core.counting.nodes import PackedRecord, SeenCall
from spancost.core.pricing.parts import plus
from spancost.core.pricing.presuming import is_cut_off
from spancost.core.pricing.pricer import price
from spancost.core.reading.costs import as_it_came
from spancost.core.reading.producers.known import is_event
from spancost.core.reading.system_prompts import system_characters
from spancost.core.types import DUPLICATE, Call, Change, Cost, Entry, Owner, Record, Span, Usage


class Booking:
    """`provisional` is the record that the span's response was booked as, if any. This span's takes its place."""

    def __init__(self, catalog: Catalog, provisional: Record | None = None) -> None:
        self._catalog, self._provisional = catalog, provisional
        self._changes: list[Change] = []
        self.awaits_ancestor = False

    @property
    def changes(self) -> list[Change]:
        return [*self._changes, Change(None, self._provisional)] if self._provisional else self._changes

    def add(self, entry: Entry, is_call: bool = True) -> Record | PackedRecord:
        """Returns what to keep for the call's later spans."""
        record, previous, self._provisional = record_of(entry, is_call), self._provisional, None
        record.awaits_ancestor = self.awaits_ancestor
        if previous:
            record.revision = previous.revision + 1
        self._changes.append(Change(record, previous))
        if entry.call.one_offs:  # its cost depends on earlier calls too
            return record
        return PackedRecord(
            record.span, entry.call, record.owner, record.system_characters, record.revision, self._catalog
        )

    def extend(self, changes: list[Change]) -> None:
        self._changes += changes

    def remove(self, kept: Record | PackedRecord) -> None:
        self._changes.append(Change(None, _unpacked(kept)))

    def revise(self, seen: SeenCall, later: Entry) -> Record | None:
        """For a later span of a call. If the first had no cost and this one has, it takes the call over."""
        if seen.record is None:  # an agent's record has covered it
            return None if later.first else _unpacked(self.add(later))
        previous = _unpacked(seen.record)
        return self._replace(previous, self._merge(previous, later, seen) if later.first else record_of(later), later)

    def join(self, kept: Record | PackedRecord, later: Entry, usage: Usage, is_gateway: bool) -> Record:
        """For the second of a gateway's span and its client's, with the cost that it would have alone."""
        previous, own = _unpacked(kept), record_of(later)
        if later.cost.status == DUPLICATE:  # an earlier integration wrote only a remainder on it
            call = own.call.replace(stated=None)
            own = own.replace(call=call, cost=price(call, self._catalog).replace(is_written=True))
        gateway, client = (own, previous) if is_gateway else (previous, own)
        record = joined(gateway, client, usage, self._catalog)
        return self._replace(
            previous, record.replace(revision=previous.revision, revised_by=previous.revised_by), later
        )

    def free(self, kept: Record | PackedRecord) -> Record:
        """For a call that a gateway turns out to have answered from its cache."""
        if (previous := _unpacked(kept)).call.unbilled:
            return previous
        call, cost = as_cache_hit(previous.call, previous.cost)
        record = previous.replace(call=call, cost=cost, revision=previous.revision + 1, revised_by=previous.span)
        self._changes.append(Change(record, previous))
        return record

    def reassign(self, kept: Record | PackedRecord, owner: Owner, ancestor: Span) -> Record:
        previous = _unpacked(kept)
        record = previous.replace(owner=owner, revision=previous.revision + 1, revised_by=_bare(ancestor))
        self._changes.append(Change(record, previous))
        return record

    def _merge(self, previous: Record, later: Entry, seen: SeenCall) -> Record:
        """With what a duplicate knows. It costs what the call's spans come to, unless a log event corrects them."""
        call, cost = _merged(previous.call, later, seen), previous.cost
        corrects = self._may_correct(previous, later)
        if corrects and call.usage != previous.call.usage:  # the doubts about the first counts no longer hold
            call = call.replace(target=later.call.target, doubts=later.call.doubts)
        if later.cost.amount:
            cost = cost.replace(amount=plus(cost.amount, later.cost.amount))
        if call != previous.call:
            priced = price(call, self._catalog)
            if _total(priced) == _total(cost) or (corrects and priced.amount):
                cost = priced.replace(is_written=cost.is_written)
            elif later.cost.amount is None:  # the call was overcharged, and no span can take that back
                call = previous.call.replace(response_id=call.response_id)
        known = {code for code, _ in cost.doubts} | ({"overcharged"} if corrects else set())
        if doubts := tuple(each for each in later.cost.doubts if each.code not in known):
            call, cost = call.replace(doubts=call.doubts + doubts), cost.replace(doubts=cost.doubts + doubts)
        return previous.replace(call=call, cost=cost)

    def _may_correct(self, previous: Record, later: Entry) -> bool:
        """Where one of the two is a log event. A cost that our rates did not give stands."""
        cost, other = previous.cost, later.cost.model
        if not (is_event[previous.span.scope] or is_event[later.span.scope]) or cost.source == "user":
            return False
        is_same_model = cost.model is not None and other is not None and cost.model.id == other.id
        return is_same_model and _total(price(previous.call, self._catalog)) == _total(cost)

    def _replace(self, previous: Record, record: Record, later: Entry) -> Record:
        if is_event[later.span.scope]:
            record = record.replace(span=previous.span, owner=later.owner | previous.owner)
        elif is_event[previous.span.scope]:  # the call belongs in its trace
            cost = record.cost.replace(is_written=later.cost.is_written)
            record = record.replace(span=_bare(later.span), cost=cost, owner=later.owner | previous.owner)
        if record == previous:
            return previous
        record = record.replace(revision=previous.revision + 1, revised_by=_bare(later.span))
        self._changes.append(Change(record, previous))
        return record


def record_of(entry: Entry, is_call: bool = True) -> Record:
    call = as_it_came(entry.call, entry.cost) if entry.cost.is_written else entry.call
    call = call if is_call else call.replace(usage={}, presumed=None)
    return Record(_bare(entry.span), call, entry.cost, entry.owner, is_call, system_characters(entry.span.attributes))


def _unpacked(kept: Record | PackedRecord) -> Record:
    if isinstance(kept, Record):
        return kept
    record = record_of(Entry(kept.span, kept.call, price(kept.call, kept.catalog), kept.owner))
    return record.replace(system_characters=kept.system_characters, revision=kept.revision)


def _merged(call: Call, later: Entry, seen: SeenCall) -> Call:
    is_completed = seen.usage != call.usage and not (later.call.presumed or is_cut_off(later.call))
    presumed = None if is_completed and not later.call.counted_from_text else call.presumed or later.call.presumed
    call = call.replace(
        usage=seen.usage, service_tier=seen.service_tier, response_id=seen.response_id, presumed=presumed
    )
    if len(later.call.steps) >= len(call.steps) and later.cost.steps is seen.steps:
        call.steps = later.call.steps
    if seen.model and seen.model is later.cost.model and seen.model.region not in ("", call.target.region):
        call.target = replace(call.target, region=seen.model.region)
    if later.cost.amount and later.cost.source == "user" and later.call.stated and not later.cost.is_written:
        call.stated = later.call.stated
    call.counted_from_text = seen.counted_from_text
    return call


def _total(cost: Cost) -> int | None:
    return cost.amount.total if cost.amount else None


def _bare(span: Span) -> Span:
    """Attributes can be megabytes, and must not be kept."""
    bare = Span(
        span.key, span.parent, span.local_root, span.scope, span.name, {}, {}, span.start, span.end, span.failed
    )
    bare.sampling_threshold = span.sampling_threshold
    return bare
