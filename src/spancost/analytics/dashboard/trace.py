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
from spancost.analytics.report.selection import Selection
from spancost.analytics.report.sums import CALLS, NANOS, SUMS, UNPRICED
from spancost.core.catalog.doubts import problem_of, remedy_of
from spancost.core.pricing import line_items
from spancost.core.pricing.arithmetic import split
from spancost.core.types import NANOS_PER_USD
from spancost.ledger.rows import COLUMNS_SQL, Row
from spancost.support.display import Table

_MOST, _HALF = 500, 16
_TRACEPARENT = re.compile(r"\b[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}\b")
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


def page(site: Site, view: View, trace_id: str = "") -> dict[str, Any]:
    query, asked = view.query(), trace_id or view.get("id")
    if not (digits := _digits_in(asked)):
        problem = "A trace's id has 32 or 16 hex digits. A whole traceparent will do too."
        return {"status": 404, "trace_id": asked, "asked_id": asked, "steps": [], "problem": problem}
    with site.follower.current() as loaded:
        query.where = {"trace": [_whole_id(Selection(loaded.engine, query), digits)]}
        selection, warnings = Selection(loaded.engine, query), loaded.warnings
        sql = f"SELECT {COLUMNS_SQL} FROM {selection.shown} ORDER BY nanos DESC, span_id LIMIT {_MOST}"
        rows = sorted(map(Row._make, selection.rows(sql)), key=lambda row: (row.start_ns, row.span_id))
        total = selection.totals(f"SELECT {SUMS} FROM {selection.shown}")
    if not rows:
        problem = "The sources have no call in this trace."
        return {
            "status": 404,
            "trace_id": digits,
            "asked_id": asked,
            "steps": [],
            "problem": problem,
            "warnings": warnings,
        }
    start = rows[0].start_ns
    length = max(row.start_ns + row.duration_ns for row in rows) - start
    steps = [_step(site, row, start, length or 1) for row in rows]
    return {
        "trace_id": rows[0].trace_id,
        "steps": steps,
        "warnings": warnings,
        "decimals": decimals_for(step.cost for step in steps),
        "cost": Money(None if total[UNPRICED] and not total[NANOS] else total[NANOS] / NANOS_PER_USD),
        "calls": total[CALLS],
        "unpriced": total[UNPRICED],
        "is_cut": len(rows) == _MOST,
        "start": f"{query.time_of(start):%Y-%m-%d %H:%M:%S %Z}",
        "seconds": length / 1e9,
    }


def _digits_in(text: str) -> str:
    text = text.strip(" \t\"'").lower()
    if found := _TRACEPARENT.search(text):
        return found[1]
    return digits if re.fullmatch("[0-9a-f]{1,32}", digits := text.removeprefix("0x").replace("-", "")) else ""


def _whole_id(selection: Selection, digits: str) -> str:
    """Some backends drop leading zeros, and some show only the last half. Sixteen digits may also be a call's span."""
    if len(digits) > _HALF:
        return digits.zfill(2 * _HALF)
    half = selection.bind(digits.zfill(_HALF))
    sql = f"SELECT trace_id FROM {selection.engine.calls} WHERE right(trace_id, {_HALF}) = {half} OR span_id = {half}"
    found = list(selection.rows(f"{sql} ORDER BY span_id = {half}, trace_id LIMIT 1"))
    return str(found[0][0]) if found else digits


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
