"""Spend over time: the chart's series, the budget and the forecast."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Any

from spancost.analytics.report import forecast
from spancost.analytics.report.comparison import LOOK_BACK
from spancost.analytics.report.periods import asked_periods
from spancost.analytics.report.query import NONE, Query, nanos_of
from spancost.analytics.report.selection import Selection
from spancost.analytics.report.sums import SUMS, Sums, add_to, numbers, point_of
from spancost.core.types import NANOS_PER_USD
from spancost.support.times import Period, bounds

HISTORY = timedelta(days=2 * forecast.HISTORY_DAYS + 2)
_SLOT = 900 * 10**9  # every time zone's hours begin on a quarter of an hour
_MAX_CULPRITS = 100_000
_EPOCH = date(1970, 1, 1)
_DAY = timedelta(days=1)
_QUIET_DAYS = 14


def earliest_ns(query: Query) -> int:
    """A report needs no row from before this."""
    if not (query.since and query.is_budget_monthly):
        return 0
    start = periods[0].start if (periods := asked_periods(query)) else query.since
    return max(nanos_of(min(start - LOOK_BACK, _as_of(query) - HISTORY)), 0)


def _as_of(query: Query) -> datetime:
    return min(query.until or query.now, query.now).astimezone(query.zone)


class Timeline:
    def __init__(self, selection: Selection) -> None:
        self._selection, self._query = selection, (query := selection.query)
        self.as_of = _as_of(query)
        self._as_of_ns, self._history_ns = nanos_of(self.as_of), nanos_of(self.as_of - HISTORY)
        slots = f"SELECT intDiv(start_ns, {_SLOT}) AS slot, {SUMS} FROM {selection.shown} GROUP BY slot"
        self._shown = {slot: numbers(sums) for slot, *sums in selection.rows(slots)}
        older = selection.between(earliest_ns(query), self._history_ns)
        older_rows, self._older_nanos = selection.totals(f"SELECT count(*), sum(nanos) FROM {older}")
        self._has_older = older_rows > 0

    def _by_day(self, name: str) -> list[tuple[str, date, int]]:
        recent, day = self._selection.between(self._history_ns, self._as_of_ns), self._selection.day
        sql = f"SELECT {name} AS label, {day} AS days, sum(nanos) FROM {recent} GROUP BY label, days"
        rows = self._selection.rows(f"{sql} ORDER BY sum(nanos) DESC, label, days LIMIT {_MAX_CULPRITS}")
        return [(label, _EPOCH + _DAY * days, int(nanos)) for label, days, nanos in rows]

    def series(self) -> dict[str, Any]:
        if not self._shown:
            return {"step": "day", "points": []}
        zone = self._query.zone
        first, last = (slot * 900 for slot in (min(self._shown), max(self._shown)))
        step: Period = "hour" if last - first <= 2 * 86_400 else "day" if last - first <= 400 * 86_400 else "month"
        starts: dict[float, Sums] = {}
        end = float(first)
        while end <= last:
            start, end = bounds(step, end, zone)
            starts[start] = [0] * 5
        for slot, sums in self._shown.items():
            add_to(starts.setdefault(bounds(step, slot * 900, zone)[0], [0] * 5), sums)
        points = [
            {"start": datetime.fromtimestamp(at, zone).isoformat(), **point_of(starts[at])} for at in sorted(starts)
        ]
        return {"step": step, "points": points}

    def budget(self) -> dict[str, Any] | None:
        """What is spent of it. Unlike the forecast, this needs no history."""
        if (limit := self._query.budget) is None:
            return None
        is_monthly, zone = self._query.is_budget_monthly, self.as_of.tzinfo
        start = datetime.combine(self._month, time(), zone) if is_monthly else None
        calls = self._selection.between(nanos_of(start) if start else None, self._as_of_ns)
        nanos, unpriced = self._selection.totals(f"SELECT sum(nanos), sum(gaps) FROM {calls}")
        return {
            "limit_usd": limit,
            "period": f"{start:%Y-%m}" if start else "all",
            "spent_usd": nanos / NANOS_PER_USD,
            "unpriced_calls": unpriced,
            "is_overrun": nanos > round(limit * NANOS_PER_USD),
        }

    @property
    def _month(self) -> date:
        """At midnight sharp, as when --until is a month's last day, it is the one that just ended."""
        return (self.as_of - timedelta(microseconds=1)).date().replace(day=1)

    def outlook(self) -> dict[str, Any]:
        today = self.as_of.date()
        daily = {day: nanos / NANOS_PER_USD for _, day, nanos in sorted(self._by_day("''"))}
        month = self._month
        spent = sum(usd for day, usd in daily.items() if day >= month)
        result: dict[str, Any] = {"as_of": self.as_of.isoformat(timespec="seconds"), "month": f"{month:%Y-%m}"}
        result |= {"month_to_date_usd": round(spent, 9), "available": False}
        # The first day with any call is left out, since recording may have begun in the middle of it.
        first = (self.as_of - HISTORY).date() if self._has_older else min(daily, default=today)
        values = [daily.get(first + _DAY * at, 0.0) for at in range(1, (today - first).days)]
        if len(values) < forecast.MIN_DAYS:
            return result | {
                "reason": f"it takes {forecast.MIN_DAYS} whole days of history, and there are {len(values)}"
            }
        if not any(values[-_QUIET_DAYS:]):
            return result | {"reason": f"nothing was spent in the {_QUIET_DAYS} days before {today}"}

        model = forecast.Forecaster(values, today)
        midnight = datetime.combine(today, time(), self.as_of.tzinfo)
        ahead = [(today + _DAY * at, 1.0) for at in range(366)]
        ahead[0] = (today, max(1 - (self.as_of - midnight) / _DAY, 0))
        rest = [(day, share) for day, share in ahead if day.replace(day=1) == month]
        whole = model.project(rest)
        outliers = list(model.outliers)
        if model.is_far_above(daily.get(today, 0), today):
            outliers.append(forecast.Outlier(today, daily[today], model.fit.ensemble(today)))
        since = self._query.since.astimezone(self._query.zone).date() if self._query.since else date.min
        result["unusual_days"] = [self._explain(each) for each in outliers if since <= each.day][-10:]
        if not rest:
            return result | {"reason": f"{month:%B %Y} is over"}
        return result | {
            "available": True,
            "is_of_the_past": self.as_of.date() < self._query.now.astimezone(self._query.zone).date(),
            "history_days": len(values),
            "coverage": forecast.COVERAGE,
            **{f"{name}_usd": round(spent + usd, 6) for name, usd in whole._asdict().items()},
            "path": _path(model, daily, month, rest, spent),
            "budget": self._run_out(model, rest, ahead, spent, sum(daily.values())),
        }

    def _run_out(
        self,
        model: forecast.Forecaster,
        rest: list[tuple[date, float]],
        ahead: list[tuple[date, float]],
        spent: float,
        recent: float,
    ) -> dict[str, Any] | None:
        limit, is_monthly = self._query.budget, self._query.is_budget_monthly
        if limit is None:
            return None
        days, spent = (rest, spent) if is_monthly else (ahead, self._older_nanos / NANOS_PER_USD + recent)
        totals = [(day, model.project(days[: at + 1])) for at, (day, _) in enumerate(days)]
        dates = {
            name: next((day.isoformat() for day, total in totals if spent + getattr(total, part) >= limit), None)
            for name, part in (("runs_out", "expected"), ("earliest", "high"), ("latest", "low"))
        }
        return {"limit_usd": limit, "period": "month" if is_monthly else "all", "is_spent": spent >= limit, **dates}

    @cached_property
    def _culprits(self) -> dict[tuple[str, str], dict[date, int]]:
        culprits: dict[tuple[str, str], dict[date, int]] = defaultdict(dict)
        for key in ("model", "project"):
            for name, day, nanos in self._by_day(self._selection.key(key)):
                if nanos:
                    culprits[key, name][day] = nanos
        return culprits

    def _explain(self, outlier: forecast.Outlier) -> dict[str, Any]:
        """Name the model and the project that moved most against their week before."""
        sign = 1 if outlier.spent > outlier.expected else -1

        def moved(group: tuple[str, str]) -> float:
            days = self._culprits[group]
            return sign * (
                days.get(outlier.day, 0) - sum(days.get(outlier.day - _DAY * at, 0) for at in range(1, 8)) / 7
            )

        behind = {
            key: max((group for group in self._culprits if group[0] == key), key=moved, default=("", ""))[1] or NONE
            for key in ("model", "project")
        }
        return {
            "day": outlier.day.isoformat(),
            "cost_usd": round(outlier.spent, 9),
            "expected_usd": round(outlier.expected, 6),
            **behind,
        }


def _path(
    model: forecast.Forecaster, daily: dict[date, float], month: date, rest: list[tuple[date, float]], spent: float
) -> list[dict[str, Any]]:
    """The month's running total at the end of each day."""
    path: list[dict[str, Any]] = []
    day, total = month, 0.0
    while day < model.fit.first_day:
        path.append({"day": day.isoformat(), "spent_usd": round(total := total + daily.get(day, 0), 6)})
        day += _DAY
    for at, (day, _) in enumerate(rest):
        so_far = model.project(rest[: at + 1])
        parts = {f"{name}_usd": round(spent + getattr(so_far, name), 6) for name in ("expected", "low", "high")}
        path.append({"day": day.isoformat(), **parts})
    return path
