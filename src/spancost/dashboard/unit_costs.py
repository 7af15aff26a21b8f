"""A breakdown with its change and its unit costs, in any order."""

from collections.abc import Iterator
from typing import NamedTuple

from spancost.report.breakdowns import by_type
from spancost.report.movers import changes
from spancost.report.query import NONE, TOKEN_TYPE
from spancost.report.summary import Summary
from spancost.report.sums import INPUT, NANOS, OUTPUT, UNPRICED, numbers

UNITS = {"call": "", "user": '"user"', "trace": "trace_id"}
ORDERS = {
    "cost": "total",
    "name": "label",
    "change": "coalesce(later - earlier, 0)",
    "calls": "all_calls",
    "tokens": "all_tokens",
    "mean": "coalesce(mean, -1)",
    "median": "coalesce(middle, -1)",
    "p95": "coalesce(high, -1)",
}


class Line(NamedTuple):
    """In nanodollars. The last three are over the units that have a cost, and None if there are none."""

    name: str
    cost: int
    calls: int | None
    unpriced: int
    tokens: int
    change: int | None
    mean: float | None = None
    median: float | None = None
    p95: float | None = None


class Order(NamedTuple):
    by: str = "cost"
    is_rising: bool = False


def lines(summary: Summary, key: str | None, unit: str, order: Order, most: int) -> Iterator[Line]:
    """With no key, there is one line for everything."""
    if key == TOKEN_TYPE:
        found = sorted(_by_type(summary), key=lambda line: getattr(line, order.by) or 0, reverse=not order.is_rising)
        yield from found[:most]
        return
    selection, has_change = summary.selection, bool(key and summary.timeline.periods())
    name, quantile = selection.key(key) if key else "''", selection.engine.quantile
    if column := UNITS[unit]:
        units = f"""
            SELECT {name} AS label, sum(nanos) AS n, sum(calls) AS c, sum(gaps) AS g, sum(tokens_in + tokens_out) AS t,
                if({column} != '' AND count(cost_nanos) > 0, sum(nanos), NULL) AS unit_cost
            FROM {selection.shown} GROUP BY label, {column}"""
    else:
        units = f"""
            SELECT {name} AS label, nanos AS n, calls AS c, gaps AS g, tokens_in + tokens_out AS t,
                if(calls > 0 AND cost_nanos IS NOT NULL, nanos, NULL) AS unit_cost
            FROM {selection.shown}"""
    sql = f"""
        SELECT label, total, all_calls, all_gaps, all_tokens, later - earlier, mean, middle, high FROM (
            SELECT label, sum(n) AS total, sum(c) AS all_calls, sum(g) AS all_gaps, sum(t) AS all_tokens,
                avg(unit_cost) AS mean, {quantile(0.5, "unit_cost")} AS middle, {quantile(0.95, "unit_cost")} AS high
            FROM ({units}) GROUP BY label
        ) AS whole LEFT JOIN {changes(summary, name)} AS moved USING (label)
        ORDER BY {ORDERS[order.by]} {"ASC" if order.is_rising else "DESC"}, label LIMIT {most:d}"""
    for label, *sums, mean, median, p95 in selection.rows(sql):
        cost, calls, unpriced, tokens, change = numbers(sums)
        yield Line(label or NONE, cost, calls, unpriced, tokens, change if has_change else None, mean, median, p95)


def _by_type(summary: Summary) -> Iterator[Line]:
    selection, timeline = summary.selection, summary.timeline
    earlier, later = (by_type(selection, calls) for calls in timeline.compared())
    for line, sums in by_type(selection, selection.shown).items():
        change = later.get(line, [0])[NANOS] - earlier.get(line, [0])[NANOS] if timeline.periods() else None
        yield Line(line[1], sums[NANOS], None, sums[UNPRICED], sums[INPUT] + sums[OUTPUT], change)
