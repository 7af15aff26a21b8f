"""The latest calls of all traces, indexed so that finding a copy takes the same time however many there are."""

from bisect import bisect_left, insort
from operator import attrgetter
from time import monotonic

from spancost.charges import Charge
from spancost.counting.copies import Record, count_keys, is_copy_by_id, is_copy_by_time, slack_of
from spancost.spans import Span

RECORDS, SECONDS = 11_000, 600
_REACH = 24  # how many neighbours in time are tried
_start = attrgetter("start")

# Calls with equal counts, by the libraries that have recorded them, in order of start.
_Alike = dict[frozenset[str], list[Record]]


class _Generation:
    __slots__ = ("alike", "by_id", "due", "size")

    def __init__(self) -> None:
        self.by_id: dict[str, Record | None] = {}  # None marks an id that more than one call had
        self.alike: dict[tuple[int, int], _Alike] = {}
        self.size = 0
        self.due = monotonic() + SECONDS


class Records:
    def __init__(self) -> None:
        self._young, self._old = _Generation(), _Generation()

    def add(self, record: Record) -> None:
        young = self._young
        if young.size >= RECORDS or monotonic() > young.due:
            self._old, self._young = young, (young := _Generation())
        young.size += 1
        call = record.charge.call
        if response_id := call.response_id:
            young.by_id[response_id] = None if response_id in young.by_id or response_id in self._old.by_id else record
        if call.usage:
            for key in count_keys(call.usage):
                if (alike := young.alike.get(key)) is None:
                    young.alike[key] = {record.scopes: [record]}
                else:
                    insort(alike.setdefault(record.scopes, []), record, key=_start)

    def by_id(self, span: Span, charge: Charge) -> Record | None:
        response_id = charge.call.response_id
        record = self._young.by_id.get(response_id, self._old.by_id.get(response_id))
        return record if record and is_copy_by_id(record, span, charge) else None

    def by_time(self, span: Span, charge: Charge) -> Record | None:
        """Of the calls that fit, the earliest: the later ones are left for copies that began later."""
        found: list[Record] = []
        for key in count_keys(charge.call.usage):
            for generation in (self._old, self._young):
                if alike := generation.alike.get(key):
                    for scopes in tuple(alike):
                        if span.scope not in scopes:
                            found += _neighbours(alike, scopes, span)
        earliest = span.start - slack_of(span)
        fitting = [record for record in found if is_copy_by_time(record, span, charge)]
        return min(
            fitting,
            key=lambda each: (each.key[0] != span.key[0], each.start < earliest, abs(each.start - earliest)),
            default=None,
        )


def _neighbours(alike: _Alike, scopes: frozenset[str], span: Span) -> list[Record]:
    """The records that start next after and before the span. Those that gained a copy move to their new group."""
    group = alike[scopes]
    while True:
        at = bisect_left(group, span.start - slack_of(span), key=_start)
        low, high = max(at - _REACH // 4, 0), at + _REACH
        near = group[low:high]
        moved = [record for record in near if record.scopes != scopes]
        if not moved:
            return near
        group[low:high] = [record for record in near if record.scopes == scopes]
        for record in moved:
            insort(alike.setdefault(record.scopes, []), record, key=_start)
