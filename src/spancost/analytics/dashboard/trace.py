"""One trace: its calls on a time line, each with its arithmetic."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

from spancost.analytics.dashboard.site import Site
from spancost.analytics.dashboard.view import View, url_of
from spancost.analytics.report import tables
from spancost.analytics.report.cells import Money, Name, decimals_for
from spancost.analytics.report.sums import CALLS, NANOS, UNPRICED
from spancost.core.catalog.doubts import problem_of, remedy_of
from spancost.core.pricing import line_items
from spancost.core.pricing.arithmetic import split
from spancost.core.types import NANOS_PER_USD
from spancost.ledger.rows import COLUMNS_SQL, Row
from spancost.support.display import Table

_MOST = 500
_OWNERS = ("project", "agent", "session", "user", "prompt")


class TraceCall(NamedTuple):
    row: Row
    model: Name
    cost: Money
    left: float  # shares of the trace's time
    width: float
    arithmetic: Table
    owners: list[Name]
    model_page: str
    backend: str | None


def page(site: Site, view: View, trace_id: str) -> dict[str, Any]:
    query = view.query()
    query.where = {"trace": [trace_id.lower()]}
    with site.summary(query) as (summary, _):
        selection = summary.selection
        sql = f"SELECT {COLUMNS_SQL} FROM {selection.shown} ORDER BY nanos DESC, span_id LIMIT {_MOST}"
        rows = sorted(map(Row._make, selection.rows(sql)), key=lambda row: (row.start_ns, row.span_id))
    if not rows:
        return {"status": 404, "trace_id": trace_id, "steps": []}
    start = rows[0].start_ns
    length = max(row.start_ns + row.duration_ns for row in rows) - start
    steps, total = [_step(site, row, start, length or 1) for row in rows], summary.total
    return {
        "trace_id": rows[0].trace_id,
        "steps": steps,
        "decimals": decimals_for(step.cost for step in steps),
        "cost": Money(None if total[UNPRICED] and not total[NANOS] else total[NANOS] / NANOS_PER_USD),
        "calls": total[CALLS],
        "unpriced": total[UNPRICED],
        "is_cut": len(rows) == _MOST,
        "start": f"{query.time_of(start):%Y-%m-%d %H:%M:%S %Z}",
        "seconds": length / 1e9,
    }


def _step(site: Site, row: Row, start: int, length: int) -> TraceCall:
    model = "/".join(filter(None, (row.provider, row.model))) if row.model else ""
    backend = site.trace_url and re.sub(
        r"\{(trace_id|span_id)\}", lambda field: quote(getattr(row, field[1]), safe=""), site.trace_url
    )
    return TraceCall(
        row,
        Name("model", model, model or "(no model)"),
        Money(None if row.cost_nanos is None else row.cost_nanos / NANOS_PER_USD),
        (row.start_ns - start) / length,
        row.duration_ns / length,
        Table("", line_items.COLUMNS, _arithmetic(row), " ".join(_remarks(row))),
        [Name(key, value, f"{key} {value}") for key in _OWNERS if (value := getattr(row, key))],
        url_of("/model", [("id", model)]) if row.source == "auto" else "",
        backend,
    )


def _arithmetic(row: Row) -> list[tuple[str, ...]]:
    """The stored line items, or for a row that has none, only its counts."""
    if lines := json.loads(row.line_items or "[]"):
        return line_items.arithmetic(lines, "\N{MULTIPLICATION SIGN}")
    return [(name, f"{count:,}", "", "", "") for name, count in split(json.loads(row.usage)).items() if count > 0]


def _remarks(row: Row) -> Iterator[str]:
    reason = row.doubts if row.doubts in tables.REASONS else row.status
    said = {
        f"It has no cost: {tables.REASONS.get(reason, (reason,))[0]}.": row.cost_nanos is None,
        "The span failed.": row.failed,
        "This is a fee, or what a later span added to a call.": not row.calls,
        "The cost came with the span.": row.source == "user",
        "The counts are estimated.": row.estimated,
        f"The service tier was {row.service_tier}.": row.service_tier,
        "This call was stored before ledgers kept line items, so it has none.": not row.line_items,
        "It was priced elsewhere, by rates that we lack.": row.line_items == "[]"
        and row.source == "auto"
        and row.cost_nanos,
    }
    yield from (sentence for sentence, holds in said.items() if holds)
    yield from (
        f"In doubt ({code}): {problem_of(code)}. To fix it, {remedy_of(code)}."
        for code in filter(None, row.doubts.split(","))
    )
