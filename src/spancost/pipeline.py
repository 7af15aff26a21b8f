"""The one path: read, price, count, write. Every way in is a thin adapter around it."""

from collections.abc import Callable, Sequence
from threading import RLock

from spancost import forks
from spancost.backends import Profile
from spancost.catalog.live import LivePrices
from spancost.catalog.lookup import Match
from spancost.charges import STATUS, Charge, assess, is_settled, match_of, read_back, restore_estimated_counts
from spancost.counting.counter import Counter
from spancost.counting.order import counting_order
from spancost.counting.owners import Owners
from spancost.counting.tree import Peek, Tree
from spancost.entries import Sink, entry_of
from spancost.logs import report_fault
from spancost.reading.call import Call
from spancost.reading.layout import CALL_KEYS
from spancost.reading.names import ROLES
from spancost.reading.reader import read_call
from spancost.reading.subjects import role_of
from spancost.spans import Added, Attributes, Owner, Span, SpanKey
from spancost.writing import write

CountText = Callable[[Call, Match | None, Attributes], None]


class Pipeline:
    def __init__(
        self,
        prices: LivePrices,
        profiles: Sequence[Profile] = (),
        sinks: Sequence[Sink] = (),
        carry: Sequence[str] = (),
        merge_duplicates: bool = True,
        count_text: CountText | None = None,
        crosses_processes: bool = False,
    ) -> None:
        self.prices, self.profiles, self.sinks = prices, profiles, list(sinks)
        self._count_text = count_text
        self._owners = Owners(carry)
        self._telling_keys = CALL_KEYS | self._owners.keys | set(ROLES)
        self._tree = Tree(crosses_processes)
        self._counter = Counter(self._tree, merge_duplicates)
        self._lock = RLock()
        forks.watch(self)

    def after_fork(self) -> None:
        self._lock = RLock()

    def start(self, key: SpanKey, parent: SpanKey | None, given: Owner | None, peek: Peek) -> None:
        with self._lock:
            self._tree.start(key, parent, given, peek)

    def skip(self, key: SpanKey, attributes: Attributes, is_root: bool) -> bool:
        """End a span that has no call on or below it, at little cost. Returns False if it needs `end`."""
        own = None
        if not self._telling_keys.isdisjoint(attributes):
            if _may_be_call(attributes):
                return False
            own = self._owners.read(attributes)
        with self._lock:
            return not (is_root and self._counter.traces.get(key[0])) and self._tree.end_if_plain(key, own)

    def end(self, span: Span) -> Added:
        """The attributes to add to a span that has ended. It never raises."""
        try:
            charge = self._price(span) if _may_be_call(span.attributes) else None
            with self._lock:
                node = self._tree.expect(span.key)
                self._tree.link(node, span.parent, span.local_root)
                node.own, node.peek = self._owners.read(span.attributes), None
                owner = self._owners.resolve(node, span.resource) if charge else None
                sums = self._counter.count(span, node, charge)
            added = write(span, charge, owner, sums, self.profiles)
            if self.sinks and charge and (charge.is_call or charge.cost):
                self._record(span, owner or {}, charge)
        except Exception as error:
            report_fault(error, "pricing a span")
            return {}
        return added

    def end_all(self, spans: Sequence[Span]) -> list[Added]:
        """`end` for a batch in any order. Ancestors in the batch are known before their descendants are counted."""
        results: list[Added] = [{}] * len(spans)
        parents = {span.parent for span in spans}
        for span in spans:
            if span.key in parents:
                with self._lock:
                    node = self._tree.expect(span.key)
                    self._tree.link(node, span.parent, span.local_root)
                    node.own = self._owners.read(span.attributes)
        for at in counting_order(spans):
            results[at] = self.end(spans[at])
        return results

    def essentials(self, attributes: Attributes) -> Attributes:
        """All that the path would read of a span, for those who must store it first."""
        if _may_be_call(attributes):
            return attributes
        return {key: attributes[key] for key in self._telling_keys.intersection(attributes)}

    def owner_under(self, key: SpanKey, resource: Attributes | None) -> Owner:
        """Whose spend a call would be if it began now, below that span. The resource defaults to the last one seen."""
        with self._lock:
            return self._owners.resolve(self._tree.find(key), resource)

    def flush(self, seconds: float) -> bool:
        return all([sink.flush(seconds) for sink in self.sinks])  # noqa: C419 (every sink must be asked)

    def close(self) -> None:
        self.prices.close()
        for sink in reversed(self.sinks):  # budgets use the ledger until they are closed
            sink.close()

    def _price(self, span: Span) -> Charge | None:
        attributes = span.attributes
        call = read_call(attributes, span.scope)
        if call is None:
            return None
        match = match_of(call, self.prices.catalog)
        lacks_counts = not (call.usage or call.invalid or restore_estimated_counts(call, attributes))
        if STATUS in attributes and is_settled(attributes):
            return read_back(call, match, attributes)
        if lacks_counts and self._count_text and not span.failed:
            self._count_text(call, match, attributes)
        return assess(call, match, span.start)

    def _record(self, span: Span, owner: Owner, charge: Charge) -> None:
        entry = entry_of(span, owner, charge, self.prices.catalog)
        for sink in self.sinks:
            try:
                sink.add(entry, span.attributes)
            except Exception as error:
                report_fault(error, f"passing a call to {type(sink).__name__}")


def _may_be_call(attributes: Attributes) -> bool:
    return not CALL_KEYS.isdisjoint(attributes) or role_of(attributes) == "call"
