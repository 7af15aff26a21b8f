"""OTLP files to rows. Spans go to disk first, so that each trace is counted whole, however it was scattered."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator, Sequence

from spancost.analytics.report.packing import BATCH_SPANS, batches_of, pack_of, packs_of_links, spans_that_matter
from spancost.core.pipeline import Pipeline
from spancost.core.reading.names import INHERITED_KEYS
from spancost.core.reading.producers.known import has_trait, is_event, producer_of
from spancost.core.reading.reader import may_be_call
from spancost.core.types import (
    AGGREGATE,
    DOUBT,
    DUPLICATE,
    STATUS,
    TOTAL,
    Added,
    Attributes,
    Change,
    RecordSink,
    Span,
    Trait,
)
from spancost.core.writing.writer import written_costs
from spancost.ledger.rows import Row, ids_of, row_of

_MAX_KEYS = 5000

# A row; or the ids alone, for a span that turned out to repeat another.
SpanRow = tuple[str, str, Row | None]


class Spool(RecordSink):
    def __init__(self, pipeline: Pipeline, reprice: bool) -> None:
        self._pipeline, self._reprices = pipeline, reprice
        self.new_prices = pipeline.prices.catalog if reprice else None
        pipeline.sinks.append(self)
        self._database = sqlite3.connect("", check_same_thread=False)  # a private file that SQLite removes
        self._database.executescript(
            """
            PRAGMA journal_mode=OFF;
            CREATE TABLE packs (
                trace TEXT, span TEXT, end REAL, last_end REAL, size INT, is_priced INT, data BLOB, UNIQUE (trace, span)
            );
            CREATE TABLE verdicts (trace TEXT, span TEXT, data BLOB, PRIMARY KEY (trace, span)) WITHOUT ROWID;
            """
        )
        self._telling = pipeline.counter.telling_keys | INHERITED_KEYS
        self.spans = 0
        self.keys: set[str] = set()  # of attributes, for suggestions

    def take(self, spans: Iterable[Span]) -> None:
        packs, links = [], []
        for span in spans:
            if len(self.keys) < _MAX_KEYS:
                self.keys.update(span.attributes)
            if self._telling.isdisjoint(span.attributes) and not producer_of[span.scope].rewrites:
                links.append(span)
            else:
                packs.append(pack_of(self._to_count(span)))
        self.spans += len(packs) + len(links)
        # Of a span that is given both ways, the priced one is kept: its prices were those in force.
        self._database.executemany(
            "INSERT INTO packs VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE"
            " SET is_priced = 1, data = excluded.data WHERE excluded.is_priced > is_priced",
            [*packs, *packs_of_links(links)],
        )

    def _to_count(self, span: Span) -> Span:
        attributes = span.attributes
        if self._reprices and (keys := written_costs(attributes)):
            attributes = {key: value for key, value in attributes.items() if key not in keys}
        if "overcharged" in str(attributes.get(DOUBT)) and is_event[span.scope]:
            attributes = {key: value for key, value in attributes.items() if key != STATUS}  # it corrects its span
        elif attributes.get(STATUS) == DUPLICATE and has_trait[span.scope, Trait.IS_GATEWAY]:
            attributes = _as_first(attributes)
        if not (may_be_call(attributes) or producer_of[span.scope].rewrites):
            attributes = {key: attributes[key] for key in self._telling.intersection(attributes)}
        return span if attributes is span.attributes else span.replace(attributes=attributes)

    def count(self) -> Iterator[int]:
        """Count the traces in the order in which they ended. Yields how many spans each step took."""
        return self._count(self._pipeline, "packs")

    def _count(self, pipeline: Pipeline, table: str) -> Iterator[int]:
        traces = f"SELECT trace, sum(size) FROM {table} GROUP BY trace ORDER BY max(last_end)"
        for trace, size in self._database.execute(traces):
            rows = self._database.execute(f"SELECT data FROM {table} WHERE trace = ? ORDER BY end", (trace,))
            packs = (data for (data,) in rows)
            if size > BATCH_SPANS:
                yield from (len(self._count_batch(pipeline, batch)) for batch in batches_of(trace, packs))
                continue
            if batch := spans_that_matter(trace, packs):
                self._count_batch(pipeline, batch)
            yield size

    def _count_batch(self, pipeline: Pipeline, batch: list[Span]) -> list[Added]:
        results = pipeline.end_all(batch)
        for span, added in zip(batch, results, strict=True):
            if added.get(STATUS, span.attributes.get(STATUS)) in (DUPLICATE, AGGREGATE):
                self._database.execute("INSERT OR IGNORE INTO verdicts VALUES (?, ?, NULL)", ids_of(span.key))
        return results

    def traces(self) -> Iterator[str]:
        """Those that have a verdict."""
        return (trace for (trace,) in self._database.execute("SELECT DISTINCT trace FROM verdicts"))

    def verdicts(self, traces: Sequence[str] | None = None) -> Iterator[SpanRow]:
        which = "" if traces is None else f"WHERE trace IN ({', '.join('?' * len(traces))})"
        query = f"SELECT * FROM verdicts {which} ORDER BY trace, span"
        for trace, span, data in self._database.execute(query, traces or ()):
            yield trace, span, data and Row._make(pickle.loads(data))

    def put(self, changes: Sequence[Change]) -> None:
        for record, previous in changes:
            rows: list[tuple[str, str, bytes | None]] = [(*ids_of(previous.span.key), None)] if previous else []
            rows += [(*ids_of(record.span.key), pickle.dumps(tuple(row_of(record))))] if record else []
            self._database.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", rows)

    def close(self, seconds: float = 0) -> None:
        self._database.close()


def _as_first(attributes: Attributes) -> Attributes:
    """A gateway's span that a relay got after its client's. If its cost is another, it must be counted to stand."""
    if TOTAL not in attributes and "overcharged" not in str(attributes.get(DOUBT)):
        return attributes
    ours = written_costs(attributes) | {STATUS}
    return {key: value for key, value in attributes.items() if key not in ours}
