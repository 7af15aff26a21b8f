"""The calls and the traces that cost most."""

import json
from collections.abc import Sequence
from typing import Any

from spancost.analytics.report.breakdowns import amounts
from spancost.analytics.report.selection import PRICED, Selection
from spancost.analytics.report.sums import SUMS, numbers
from spancost.core.types import NANOS_PER_USD

_CALLS_PER_TRACE = 25
_IDS_AND_OWNERS = ("trace_id", "span_id", "project", "agent", "session", "user", "prompt")
_ORDER = "nanos DESC, trace_id, span_id"


def top_calls(selection: Selection, most: int, test: str = PRICED) -> list[dict[str, Any]]:
    sql = f"SELECT {_columns(selection)} FROM {selection.shown} WHERE {test}"
    calls = [_call(selection, row) for row in selection.rows(f"{sql} ORDER BY {_ORDER} LIMIT {most}")]
    return sorted(calls, key=lambda call: (call["cost_usd"] or 0, call["trace_id"], call["span_id"]), reverse=True)


def top_traces(selection: Selection, most: int) -> list[dict[str, Any]]:
    sql = f"SELECT trace_id, {SUMS} FROM {selection.shown} GROUP BY trace_id HAVING sum(nanos) > 0"
    rows = selection.rows(f"{sql} ORDER BY sum(nanos) DESC, trace_id LIMIT {most}")
    if not (traces := {trace_id: numbers(sums) for trace_id, *sums in rows}):
        return []
    calls: dict[str, list[dict[str, Any]]] = {trace_id: [] for trace_id in traces}
    # As one value, since ClickHouse takes only so many.
    ids = selection.engine.each_of(f"JSONExtractKeys({selection.bind(json.dumps(dict.fromkeys(traces, 0)))})")
    sql = f"""
        SELECT {_columns(selection)} FROM (
            SELECT *, row_number() OVER (PARTITION BY trace_id ORDER BY {_ORDER}) AS position
            FROM {selection.shown} WHERE trace_id IN (SELECT {ids})
        ) WHERE position <= {_CALLS_PER_TRACE} ORDER BY start_ns, nanos, span_id"""
    for row in selection.rows(sql):
        calls[(call := _call(selection, row))["trace_id"]].append(call)
    return [
        {
            "trace_id": trace_id,
            "start": calls[trace_id][0]["start"],
            **{
                key: next((each[key] for each in calls[trace_id] if each[key]), "")
                for key in ("project", "agent", "user")
            },
            **amounts(sums),
            "top_calls": calls[trace_id],
        }
        for trace_id, sums in sorted(traces.items(), key=lambda line: (line[1][0], line[0]), reverse=True)
    ]


def _columns(selection: Selection) -> str:
    named = ", ".join(f'"{name}"' for name in _IDS_AND_OWNERS)
    cost = "if(cost_nanos IS NULL, NULL, nanos)"
    facts = "duration_ns, tokens_in, tokens_out, status, failed, estimated"
    return f"start_ns, {selection.key('model')}, {cost}, {facts}, {named}"


def _call(selection: Selection, row: Sequence[Any]) -> dict[str, Any]:
    start_ns, model, nanos, duration_ns, prompt, completion, status, failed, estimated, *named = row
    return {
        "start": selection.query.time_of(start_ns).isoformat(),
        "model": model,
        "cost_usd": None if nanos is None else nanos / NANOS_PER_USD,
        "latency_seconds": duration_ns / 1e9,
        **dict(zip(_IDS_AND_OWNERS, named, strict=True)),
        "input_tokens": prompt,
        "output_tokens": completion,
        "status": status,
        "failed": bool(failed),
        "estimated": bool(estimated),
    }
