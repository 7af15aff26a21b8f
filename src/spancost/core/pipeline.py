"""The one path: read, price, count, write. Every integration is a thin adapter around it."""

from collections.abc import Callable, Sequence

from spancost.core.attribution import Given
from spancost.core.catalog.live import LivePrices
from spancost.core.counting.booking import Booking
from spancost.core.counting.counter import Counter
from spancost.core.counting.order import counting_order
from spancost.core.pricing.presuming import planned, with_estimate, with_plan
from spancost.core.pricing.pricer import price
from spancost.core.reading.reader import Above, read
from spancost.core.types import Added, Call, Change, Cost, Record, RecordSink, Span
from spancost.core.writing.backends import Profile
from spancost.core.writing.writer import write
from spancost.support import workers
from spancost.support.deadlines import Deadline, flush_all
from spancost.support.logs import report_fault

Read = Callable[[Span, Above], Call]


class Pipeline:
    def __init__(
        self, prices: LivePrices, counter: Counter, profiles: Sequence[Profile] = (), reader: Read = read
    ) -> None:
        self.prices, self.counter, self.profiles, self.reader = prices, counter, profiles, reader
        self.sinks: list[RecordSink] = []

    def end(self, span: Span, provisional: Record | None = None) -> Added:
        """The attributes to add to a span that has ended. It never raises."""
        try:
            workers.resume()
            catalog = self.prices.catalog
            call = self.reader(span, self.counter.above)
            if call.result:
                call = with_estimate(self.counter.completed(call), catalog)
            cost = price(call, catalog)
            if plan := planned.get():
                call = with_plan(call, cost, span, plan)
            booking = Booking(catalog, provisional) if self.sinks or self.counter.has_events else None
            entry = self.counter.count(span, call, cost, booking)
            if booking and (changes := booking.changes):
                self.tell(changes)
            return write(entry, self.profiles) if entry else {}
        except Exception as error:
            report_fault(error, "pricing a span")
            return {}

    def provisional(self, span: Span, given: Given | None) -> Record:
        """The record of a call that is over, and has no real span yet."""
        call = read(span)
        return self.counter.provisional(span, call, price(call, self.prices.catalog), given)

    def book(self, span: Span, given: Given | None, may_have_span: bool = False) -> tuple[Cost, bool]:
        """Likewise for a result, whose record is final. Returns its own cost, and whether it is new."""
        catalog, own = self.prices.catalog, read(span)
        call = with_estimate(self.counter.completed(own, may_have_span), catalog)
        cost = price(call, catalog)
        if changes := self.counter.book(span, call, cost, given):
            self.tell(changes)
        is_new = any(record and not previous for record, previous in changes)
        return cost if call.unbilled == own.unbilled else price(own, catalog), is_new

    def tell(self, changes: Sequence[Change]) -> None:
        """A sink that fails costs the span nothing."""
        for sink in self.sinks:
            try:
                sink.put(changes)
            except Exception as error:
                report_fault(error, f"passing a call to {type(sink).__name__}")

    def end_all(self, spans: Sequence[Span]) -> list[Added]:
        """`end` for a batch in any order. Ancestors in the batch are known before their descendants are counted."""
        results: list[Added] = [{}] * len(spans)
        self.counter.expect(spans)
        for at in counting_order(spans):
            results[at] = self.end(spans[at])
        return results

    def flush(self, seconds: float) -> bool:
        self._wake_sinks()
        return flush_all((sink.flush for sink in self.sinks), seconds)

    def close(self, seconds: float = 30) -> None:
        self._wake_sinks()
        deadline = Deadline(seconds)
        self.prices.close()
        for sink in reversed(self.sinks):  # budgets use the ledger until they are closed
            sink.close(deadline.left)

    def _wake_sinks(self) -> None:
        """All at once, so that one that hangs does not use up the others' time."""
        for sink in self.sinks:
            sink.flush(0)
