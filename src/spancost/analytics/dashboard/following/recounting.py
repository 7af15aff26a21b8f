"""Counting again only the traces that new spans can change.

A new span changes its own trace, and any that is tied to it: by a copy of a call, by a job, or by a fee that only one
of them pays. The pipeline that has seen all spans goes on with the new ones, to find those ties. Then a blank one
counts the tied traces whole, as the report would.
"""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

from spancost.analytics.dashboard.following.looking import MAX_TRACES, StartOver
from spancost.analytics.report.spool import Spool
from spancost.core.counting.events import CounterWithEvents
from spancost.core.counting.seen import SECONDS
from spancost.core.pipeline import Pipeline, Read
from spancost.core.reading.reader import Above, may_be_call
from spancost.core.types import DUPLICATE_OF_TRACE, Added, Call, Change, Span
from spancost.ledger.rows import ids_of

_REMEMBERED_NS = SECONDS * 10**9 // 2
_NOTING_NEWS = """
    CREATE TABLE news (trace TEXT, span TEXT);
    CREATE TRIGGER added AFTER INSERT ON packs BEGIN INSERT INTO news VALUES (new.trace, new.span); END;
    CREATE TRIGGER priced AFTER UPDATE ON packs BEGIN INSERT INTO news VALUES (new.trace, new.span); END;
    CREATE INDEX news_by_trace ON news (trace, span);
    CREATE TABLE touched (trace TEXT PRIMARY KEY);
    CREATE VIEW new_packs AS SELECT packs.* FROM news CROSS JOIN packs USING (trace, span);
    CREATE VIEW touched_packs AS SELECT packs.* FROM touched CROSS JOIN packs USING (trace);
"""
_TOUCH = """
    WITH RECURSIVE tied(trace) AS (SELECT trace FROM news UNION SELECT other FROM tied JOIN ties ON one = trace)
    INSERT INTO touched SELECT trace FROM tied
"""


class GrowingSpool(Spool):
    def __init__(self, pipeline: Pipeline, reprice: bool) -> None:
        super().__init__(pipeline, reprice)
        self._database.execute("CREATE TABLE ties (one TEXT, other TEXT, PRIMARY KEY (one, other)) WITHOUT ROWID")
        self._ties: set[str] = set()  # of the batch that is being counted
        self._scopes: set[str] = set()  # of calls; only whether there are several matters
        self._latest_end, self._has_old_call = 0, False
        pipeline.reader = partial(self._read, pipeline.reader)

    def count(self) -> Iterator[int]:
        yield from super().count()
        self._database.executescript(_NOTING_NEWS)

    def recount(self) -> set[str]:
        """The traces whose verdicts may have changed, through the spans that were taken since the last count."""
        database, first = self._database, self._pipeline
        self._has_old_call = False
        if not sum(self._count(first, "new_packs")):
            return set()
        if self._has_old_call and len(self._scopes) > 1:  # its copy may be forgotten
            raise StartOver
        database.execute(_TOUCH)
        traces = {trace for (trace,) in database.execute("SELECT trace FROM touched LIMIT ?", (MAX_TRACES,))}
        if len(traces) == MAX_TRACES:
            raise StartOver
        database.execute("DELETE FROM verdicts WHERE trace IN touched")
        blank = Pipeline(first.prices, cast(CounterWithEvents, first.counter).anew(), reader=first.reader)
        blank.sinks.append(self)
        sum(self._count(blank, "touched_packs"))
        database.executescript("DELETE FROM news; DELETE FROM touched;")
        return traces

    def put(self, changes: Sequence[Change]) -> None:
        super().put(changes)
        for record in (each for change in changes for each in change if each):
            self._ties.add(ids_of(record.span.key)[0])
            self._ties.update(ascii(each.id) for each in record.call.one_offs)  # in quotes, so it is no trace's id

    def _read(self, read: Read, span: Span, above: Above) -> Call:
        """A result that is read again changes no record, and so would not show its tie in `put`."""
        if result := (call := read(span, above)).result:
            self._ties.update(map(ascii, filter(None, (call.response_id, result.job))))
        return call

    def _count_batch(self, pipeline: Pipeline, batch: list[Span]) -> list[Added]:
        results, trace = super()._count_batch(pipeline, batch), ids_of(batch[0].key)[0]
        self._ties.update(str(added[DUPLICATE_OF_TRACE]) for added in results if DUPLICATE_OF_TRACE in added)
        for tie in self._ties - {trace}:
            self._database.execute("INSERT OR IGNORE INTO ties VALUES (?, ?), (?, ?)", (trace, tie, tie, trace))
        self._ties.clear()
        for span in (each for each in batch if may_be_call(each.attributes)):
            self._has_old_call |= span.end < self._latest_end - _REMEMBERED_NS
            self._latest_end = max(self._latest_end, min(span.end, time.time_ns()))
            if len(self._scopes) < 2:
                self._scopes.add(span.scope)
        return results
