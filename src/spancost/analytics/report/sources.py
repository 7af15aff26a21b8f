"""The rows of all sources, each span once, in order of trace."""

import heapq
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

from spancost.analytics.report.spool import SpanRow, Spool
from spancost.core.catalog.lookup import Catalog
from spancost.core.types import OWNER_KEYS
from spancost.ledger.locations import is_ledger
from spancost.ledger.opening import opened
from spancost.ledger.repricing import repriced
from spancost.ledger.rows import Row
from spancost.otlp.files.reader import CutOff, read_spans
from spancost.otlp.files.torn_lines import TornLines

Progress = Callable[[str, int, int | None], None]  # what is being done, how far it is, and of how much

_ids = itemgetter(0, 1)
_PROGRESS_STEP = 5000


def quietly(doing: str, done: int, total: int | None) -> None:
    """Progress that nobody watches."""


def read_rows(
    sources: Sequence[str], spool: Spool, since_ns: int, warnings: list[str], progress: Progress
) -> Iterator[Row]:
    count_files(sources, spool, warnings, progress)
    streams = [_ledger(each, since_ns, spool.new_prices, progress) for each in ledgers_in(sources)]
    if spool.spans:
        streams.append(spool.verdicts())
    yield from agreed_rows(streams)


def ledgers_in(sources: Sequence[str]) -> list[str]:
    return [each for each in dict.fromkeys(sources) if is_ledger(each)]


def count_files(sources: Sequence[str], spool: Spool, warnings: list[str], progress: Progress) -> None:
    """And whatever the spool has already."""
    for source in dict.fromkeys(sources):
        if not is_ledger(source):
            _spool_file(source, spool, warnings, progress)
    done = 0
    for spans in spool.count():
        progress("Counting spans", done := done + spans, spool.spans)


def agreed_rows(streams: Sequence[Iterable[SpanRow]]) -> Iterator[Row]:
    """The ledgers' verdicts come first, and those of the files last."""
    if len(streams) == 1:
        yield from (row for _, _, row in streams[0] if row)
        return
    for _, verdicts in groupby(heapq.merge(*streams, key=_ids), _ids):
        if row := _agreed([row for _, _, row in verdicts]):
            yield row


def _agreed(rows: list[Row | None]) -> Row | None:
    """A ledger's cost stands, since its prices were those in force. Whole traces know more of repeats and owners."""
    known = [row for row in rows if row]
    if len(known) < len(rows):
        return None
    best = next((row for row in known if row.cost_nanos is not None), known[0])
    if known[-1].calls != best.calls or (known[-1].revision and _counts(known[-1]) > _counts(best)):
        best = known[-1]  # it knows of another span of the call, and only one view can be taken
    for other in known:
        if other is not best:
            best = best._replace(**{field: getattr(other, field) for field in OWNER_KEYS if not getattr(best, field)})
            if len(other.attributes) > len(best.attributes):
                best = best._replace(attributes=other.attributes)
    return best


def _counts(row: Row) -> int:
    return sum(json.loads(row.usage).values()) if row.cost_nanos is not None else 0


def _spool_file(path: str, spool: Spool, warnings: list[str], progress: Progress) -> None:
    size, torn = os.path.getsize(path) if os.path.isfile(path) else None, TornLines()
    doing = f"Reading {os.path.basename(path)}"
    try:
        for spans in read_spans(path, lambda done: progress(doing, done, size), on_torn=torn.add):
            spool.take(spans)
    except CutOff as error:
        warnings.append(f"{error}; the rest is used")
    warnings += torn.warnings(path)


def verdict_on(row: Row, new_prices: Catalog | None) -> SpanRow:
    return row.trace_id, row.span_id, repriced(row, new_prices) if new_prices else row


def _ledger(source: str, since_ns: int, catalog: Catalog | None, progress: Progress) -> Iterator[SpanRow]:
    with opened(source) as database:
        total = database.count(since_ns)
        for done, row in enumerate(database.read(since_ns)):
            if not done % _PROGRESS_STEP:
                progress(f"Reading {os.path.basename(database.name)}", done, total)
            yield verdict_on(row, catalog)
