"""One period against the one before."""

from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from spancost.analytics.report.periods import Stretch, asked_periods, end_of
from spancost.analytics.report.query import nanos_of
from spancost.analytics.report.selection import Selection
from spancost.analytics.report.sums import SUMS, point_of

LOOK_BACK = timedelta(days=32)  # for a sign that calls were already being recorded
_QUARTER, _DAY = 900 * 10**9, 86_400 * 10**9
_SLACK = 0.04  # about a day of a month, or an hour of a day


class Comparison:
    def __init__(self, selection: Selection) -> None:
        self._selection, query = selection, selection.query
        self.periods = asked_periods(query) if query.since else self._latest()
        edges = [each.nanos for each in self.periods] if self.periods else [(0, 0), (0, 0)]
        self.earlier, self.later = (selection.between(*each) for each in edges)

    @property
    def words(self) -> str:
        return f"{self.periods[1].name}, against {self.periods[0].name}" if self.periods else ""

    @property
    def warnings(self) -> list[str]:
        if not (self.periods and self._begins and nanos_of(self._begins) < self.periods[0].nanos[1]):
            return []
        return [
            f"The calls begin on {self._begins:%Y-%m-%d at %H:%M}, inside {self.periods[0].name}."
            " So that period is not whole, and the change against it can mislead."
        ]

    def document(self) -> dict[str, Any] | None:
        if self.periods is None:
            return None
        lines: list[dict[str, Any]] = [
            {key: at.isoformat(timespec="seconds") for key, at in zip(("from", "to"), period, strict=True)}
            | {"name": period.name}
            | point_of(self._selection.totals(f"SELECT {SUMS} FROM {calls}"))
            for period, calls in zip(self.periods, (self.earlier, self.later), strict=True)
        ]
        before, now = lines
        changes = {
            f"{name}_change": now[field] / before[field] - 1 if before[field] else None
            for name, field in (("cost", "cost_usd"), ("tokens", "tokens"))
        }
        return {"current": now, "previous": before, **changes, "calls_begin": self._begins and self._begins.isoformat()}

    def by_name(self, name: str) -> str:
        """A relation with each `label`'s cost and calls in the two periods."""
        return f"""(
            SELECT label, sum(nanos * (1 - is_later)) AS earlier, sum(nanos * is_later) AS later,
                sum(calls * (1 - is_later)) AS earlier_calls, sum(calls * is_later) AS later_calls
            FROM (
                SELECT {name} AS label, nanos, calls, 0 AS is_later FROM {self.earlier}
                UNION ALL SELECT {name} AS label, nanos, calls, 1 AS is_later FROM {self.later}
            ) GROUP BY label
        )"""

    def first_call_ns(self, around: Stretch) -> int | None:
        """Whatever the filters, from a while before the period on."""
        return extent[0] if (extent := self._extent(f"start_ns >= {nanos_of(around.start - LOOK_BACK):d}")) else None

    @cached_property
    def _begins(self) -> datetime | None:
        first = self.periods and self.first_call_ns(self.periods[0])
        return (
            self._selection.query.time_of(first) if self.periods and first and misses(self.periods[0], first) else None
        )

    def _latest(self) -> tuple[Stretch, Stretch] | None:
        """The sources' last week or day, whatever the filters, and the one before it."""
        query = self._selection.query
        if not (extent := self._extent(f"start_ns < {(limit := nanos_of(end_of(query))):d}")):
            return None
        first, end = extent[0] // _QUARTER * _QUARTER, min((extent[1] // _QUARTER + 1) * _QUARTER, limit)
        if (length := next((each for each in (7 * _DAY, _DAY) if end - first >= 2 * each), None)) is None:
            return None
        before, middle, last = (query.time_of(end - length * back) for back in (2, 1, 0))
        return Stretch(before, middle), Stretch(middle, last)

    def _extent(self, test: str) -> list[int]:
        sql = f"SELECT count(*), min(start_ns), max(start_ns) FROM {self._selection.engine.calls} WHERE {test}"
        rows, *extent = self._selection.totals(sql)
        return extent if rows else []


def misses(period: Stretch, first_call_ns: int) -> bool:
    """Whether recording began too late to see the period whole."""
    start, end = period.nanos
    return first_call_ns > start + _SLACK * (end - start)
