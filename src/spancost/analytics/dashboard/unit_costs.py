"""A breakdown with its change and its unit costs, in any order."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spancost.analytics.dashboard.calendar_changes import calendar_changes
from spancost.analytics.report.breakdowns import by_type
from spancost.analytics.report.query import CALENDAR, NONE, TOKEN_TYPE
from spancost.analytics.report.summary import Summary
from spancost.analytics.report.sums import INPUT, NANOS, OUTPUT, UNPRICED, numbers

MAX_NAMES = 250_000
UNITS = {"call": "", "user": '"user"', "trace": "trace_id"}
ORDERS = {
    "cost": "total",
    "name": "label",
    "change": "coalesce(later - earlier, 0)",
    "calls": "all_calls",
    "tokens": "all_tokens",
    "mean": "coalesce(mean, 0)",
    "median": "coalesce(middle, 0)",
    "p95": "coalesce(high, 0)",
}


class UnitCost(NamedTuple):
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


def lines(summary: Summary, key: str | None, unit: str, order: Order, most: int) -> list[UnitCost]:
    """With no key, there is one line for everything."""
    found: list[UnitCost] = []
    parts: Iterable[Iterable[UnitCost]] = _in_parts(summary, key, unit, order, most)
    if key == TOKEN_TYPE:
        parts = [_by_type(summary)]
    elif key in CALENDAR:
        parts = [_by_calendar(summary, key, unit)]
    for some in parts:
        found = sorted([*found, *some], key=lambda line: line.name)
        found.sort(key=lambda line: getattr(line, order.by) or 0, reverse=not order.is_rising)
        del found[most:]
    return found


def is_compared(summary: Summary, key: str | None) -> bool:
    """Whether its rows' changes are those between the report's two periods."""
    return bool(key and summary.comparison.periods and CALENDAR.keys().isdisjoint(key.split(",")))


def _in_parts(summary: Summary, key: str | None, unit: str, order: Order, most: int) -> Iterator[list[UnitCost]]:
    """Each name's percentiles take memory that cannot go to disk, so only so many names are done at once."""
    selection, has_change = summary.selection, is_compared(summary, key)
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
    if has_change:  # the names that fell to zero
        units += (
            f" UNION ALL SELECT DISTINCT {name}, 0, 0, 0, 0, NULL FROM {summary.comparison.earlier} WHERE nanos != 0"
        )
    changes = summary.comparison.by_name(name)
    parts = 1 + selection.totals(f"SELECT count(DISTINCT {name}) FROM {selection.shown}")[0] // MAX_NAMES
    for part in range(parts):
        in_part = f"cityHash64(label) % {parts} = {part}"
        sql = f"""
            SELECT label, total, all_calls, all_gaps, all_tokens, later - earlier, mean, middle, high FROM (
                SELECT label, sum(n) AS total, sum(c) AS all_calls, sum(g) AS all_gaps, sum(t) AS all_tokens,
                    avg(unit_cost) AS mean, {quantile(0.5, "unit_cost")} AS middle,
                    {quantile(0.95, "unit_cost")} AS high
                FROM ({units}) WHERE {in_part} GROUP BY label
            ) AS whole LEFT JOIN (SELECT * FROM {changes} WHERE {in_part}) AS moved USING (label)
            ORDER BY {ORDERS[order.by]} {"ASC" if order.is_rising else "DESC"}, label LIMIT {most:d}"""
        yield [
            UnitCost._make((label or NONE, *numbers(sums), int(change or 0) if has_change else None, mean, median, p95))
            for label, *sums, change, mean, median, p95 in selection.rows(sql)
        ]


def _by_type(summary: Summary) -> Iterator[UnitCost]:
    selection, comparison, nothing = summary.selection, summary.comparison, [0] * 5
    earlier, later = (by_type(selection, calls) for calls in (comparison.earlier, comparison.later))
    for line, sums in (dict.fromkeys(earlier, nothing) | by_type(selection, selection.shown)).items():
        change = later.get(line, nothing)[NANOS] - earlier.get(line, nothing)[NANOS] if comparison.periods else None
        yield UnitCost(line[0], sums[NANOS], None, sums[UNPRICED], sums[INPUT] + sums[OUTPUT], change)


def _by_calendar(summary: Summary, key: str, unit: str) -> list[UnitCost]:
    changes = calendar_changes(summary, key)
    found = {label: UnitCost(label, 0, 0, 0, 0, None) for label, change in changes.items() if change}
    found |= {line.name: line for some in _in_parts(summary, key, unit, Order(), MAX_NAMES) for line in some}
    return [line._replace(change=changes.get(label)) for label, line in found.items()]
