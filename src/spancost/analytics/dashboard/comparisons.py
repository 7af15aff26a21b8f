"""Cost against latency and errors, and months against projects."""

from collections.abc import Sequence
from typing import NamedTuple

from spancost.analytics.report import phrases
from spancost.analytics.report.breakdowns import largest_first
from spancost.analytics.report.cells import Money, Name, decimals_for
from spancost.analytics.report.page.charts import COLOURS, Chart, as_text, figure_of
from spancost.analytics.report.query import NONE, OTHERS
from spancost.analytics.report.selection import Selection
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table

_PROJECTS, _MONTHS = 12, 12


class _Point(NamedTuple):
    name: Name
    calls: int
    failed: int
    usd: float | None
    seconds: float | None
    slow_seconds: float | None


class Months(NamedTuple):
    months: Sequence[Name]
    rows: Sequence[tuple[Name, Sequence[tuple[Money, float]]]]  # each amount with its share of the largest
    decimals: int


def against_latency(selection: Selection, key: str) -> tuple[Chart, Table] | None:
    name, quantile, seconds = selection.key(key), selection.engine.quantile, "if(failed = 1, NULL, duration_ns / 1e9)"
    sql = f"""
        SELECT {name} AS label, count(*), sum(failed), avg(if(cost_nanos IS NULL, NULL, nanos)) / 1e9,
            {quantile(0.5, seconds)}, {quantile(0.95, seconds)}
        FROM {selection.shown} WHERE calls > 0 AND {name} != ''
        GROUP BY label ORDER BY sum(nanos) DESC, label LIMIT {len(COLOURS)}"""
    if not (points := [_Point(Name(key, label), *rest) for label, *rest in selection.rows(sql)]):
        return None
    rows = [
        (each.name, Money(each.usd), *map(_time, each[-2:]), phrases.share(each.failed, each.calls)) for each in points
    ]
    headings = (phrases.capital(phrases.title_of(key)), "Per call", "Latency", "95th", "Errors")
    note = "The most expensive ones. Latency is the median and 95th percentile of the calls that did not fail."
    return _scatter(key, points), Table("", headings, rows, note)


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:,.2f} s"


def _scatter(key: str, points: Sequence[_Point]) -> Chart:
    shown = [(colour, each) for colour, each in zip(COLOURS, points, strict=False) if None not in each]
    dots = [
        {
            "x": [each.seconds],
            "y": [each.usd],
            "mode": "markers",
            "name": as_text(each.name),
            "cliponaxis": False,
            "marker": {"color": colour, "size": 11 + 40 * (each.failed / each.calls) ** 0.5, "opacity": 0.8},
            "hovertemplate": "%{fullData.name}<br>$%{y:,.4~r} and %{x:,.2f} s<extra></extra>",
        }
        for colour, each in shown
    ]
    across = {"ticksuffix": " s", "rangemode": "tozero", "title": {"text": "latency; a larger dot has more errors"}}
    title = f"Cost per call against latency, by {phrases.title_of(key)}"
    return Chart(title, figure_of(dots, across, "$"), [(colour, each.name) for colour, each in shown])


def months_by_project(selection: Selection) -> Months:
    project = f"coalesce(nullif(project, ''), '{NONE}')"
    projects = [name for name, _ in largest_first(selection, project, selection.shown, _PROJECTS)]
    label = f"if({selection.among(project, projects or [NONE])}, {project}, '{OTHERS}')"
    sql = f"SELECT {label} AS label, {selection.key('month')} AS period, sum(nanos), sum(gaps) FROM {selection.shown}"
    cells = {
        (name, month): Money(None if gaps and not nanos else nanos / NANOS_PER_USD)
        for name, month, nanos, gaps in selection.rows(f"{sql} GROUP BY label, period")
    }
    months = sorted({month for _, month in cells})[-_MONTHS:]
    largest = max((cell.amount or 0 for cell in cells.values()), default=0) or 1
    names = projects + [OTHERS] * any(name == OTHERS for name, _ in cells)
    placeholders: dict[str, str] = {each: each for each in (NONE, OTHERS)}
    rows = [
        (Name("project", placeholders.get(name, name)), [cells.get((name, month), Money(0)) for month in months])
        for name in names
    ]
    return Months(
        [Name("month", month) for month in months],
        [(name, [(cell, (cell.amount or 0) / largest) for cell in row]) for name, row in rows],
        decimals_for(cells.values()),
    )
