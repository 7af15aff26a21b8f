"""Plotly's figures, each with a legend that the page draws as plain text."""

import html
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from spancost.analytics.report.cells import Name
from spancost.analytics.report.phrases import point_names
from spancost.analytics.report.query import OTHERS
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import visible

COLOURS = ("#2f5bea", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a4fd1", "#d55e00")
_INK, _ACCENT, _SOFT, _GRID, _WARN, _REST = "#5b6475", COLOURS[0], "#8fa8f5", "#e9ecf2", "#c2410c", "#b8bfcc"
_BAND, _UNUSUAL = "rgba(47,91,234,0.13)", "rgba(194,65,12,0.16)"
_TICKS, _MOST_TICKS = {"hour": "", "day": "%b %-d", "month": "%b %Y"}, 5


class Chart(NamedTuple):
    title: str
    figure: dict[str, Any]
    legend: Sequence[tuple[str, str]] = ()  # a colour and its meaning


def stacked(report: dict[str, Any], key: str, series: Mapping[str, Sequence[int]]) -> Chart:
    legend: list[tuple[str, str]] = [
        (_REST if name == OTHERS else COLOURS[at], Name(key, name)) for at, name in enumerate(series)
    ]
    bars = [
        {"y": [nanos / NANOS_PER_USD for nanos in series[name]], "marker": {"color": colour}, "name": as_text(name)}
        for colour, name in legend
    ]
    step = report["over_time"]["step"]
    figure = _bars(report["over_time"], bars, "%{x}<br>%{fullData.name}: $%{y:,.4~r}", "$")
    if step == "day" and (unusual := report["forecast"].get("unusual_days")):
        figure["layout"]["shapes"] = [_behind(datetime.fromisoformat(line["day"])) for line in unusual]
        legend.append((_UNUSUAL, "an unusual day"))
    return Chart(f"Cost per {step}", figure, legend)


def tokens(over_time: dict[str, Any]) -> Chart:
    bars = {"y": [point["tokens"] for point in over_time["points"]], "marker": {"color": _SOFT}}
    return Chart(f"Tokens per {over_time['step']}", _bars(over_time, [bars], "%{x}<br>%{y:,}", ""))


def as_text(name: str) -> str:
    """Plotly reads labels as markup."""
    return html.escape(visible(name[:60]), quote=False)


def _bars(over_time: dict[str, Any], bars: list[dict[str, Any]], hover: str, prefix: str) -> dict[str, Any]:
    times = [point["start"][:19] for point in over_time["points"]]
    shared: dict[str, Any] = {"type": "bar", "x": times}
    across = _dates(over_time["step"])
    if over_time["step"] == "hour":  # placed by UTC, since the clock shows an hour twice when summer time ends
        starts = [datetime.fromisoformat(point["start"]) for point in over_time["points"]]
        times = [each.astimezone(UTC).isoformat()[:19] for each in starts]
        step, hover = -(-len(times) // _MOST_TICKS), hover.replace("%{x}", "%{customdata}")
        shared |= {"x": times, "customdata": point_names(over_time)}
        across |= {"tickvals": times[::step], "ticktext": [f"{at:%b} {at.day}<br>{at:%H:%M}" for at in starts[::step]]}
        if len(times) < 4:  # left alone, one bar would fill the chart
            across["range"], shared["width"] = _padded(times), 40 * 60 * 1000
    shared["hovertemplate"] = f"{hover}<extra></extra>"
    return figure_of([shared | each for each in bars or [{"y": [0] * len(times)}]], across, prefix)


def _behind(day: datetime) -> dict[str, Any]:
    half = timedelta(hours=12)
    place = {"x0": (day - half).isoformat(), "x1": (day + half).isoformat(), "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "rect", "layer": "below", "fillcolor": _UNUSUAL, "line": {"width": 0}, **place}


def _dates(step: str) -> dict[str, Any]:
    return {"type": "date", "showgrid": False, "tickformat": _TICKS[step]}


def _padded(times: list[str]) -> list[str]:
    hours = timedelta(hours=2)
    return [
        (datetime.fromisoformat(times[0]) - hours).isoformat(),
        (datetime.fromisoformat(times[-1]) + hours).isoformat(),
    ]


def forecast(outlook: dict[str, Any]) -> Chart:
    past = [point for point in outlook["path"] if "spent_usd" in point]
    ahead = past[-1:] + outlook["path"][len(past) :]

    def line(points: list[dict[str, Any]], field: str, name: str, **style: Any) -> dict[str, Any]:
        values = [point.get(field, point.get("spent_usd")) for point in points]
        hover = f"%{{x}}<br>{name}: $%{{y:,.2f}}<extra></extra>"
        return {"mode": "lines", "x": [point["day"] for point in points], "y": values, "hovertemplate": hover, **style}

    lines = [
        line(ahead, "low_usd", "low", line={"width": 0}),
        line(ahead, "high_usd", "high", line={"width": 0}, fill="tonexty", fillcolor=_BAND),
        line(ahead, "expected_usd", "expected", line={"color": _ACCENT, "dash": "dot", "width": 2}),
        line(past, "spent_usd", "spent", line={"color": _ACCENT, "width": 2.5}),
    ]
    legend = [(_ACCENT, "spent, then expected"), (_BAND, f"{outlook['coverage']:.0%} interval")]
    if (budget := outlook["budget"]) and budget["period"] == "month":
        limit = [{"day": point["day"], "limit": budget["limit_usd"]} for point in outlook["path"]]
        lines.append(line(limit, "limit", "budget", line={"color": _WARN, "dash": "dash", "width": 1.5}))
        legend.append((_WARN, "budget"))
    return Chart("The month's running total", figure_of(lines, _dates("day"), "$"), legend)


def figure_of(data: list[dict[str, Any]], across: dict[str, Any], prefix: str) -> dict[str, Any]:
    axis = {"fixedrange": True, "automargin": True, "zeroline": False, "ticklabelstandoff": 5}
    layout: dict[str, Any] = {
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "showlegend": False,
        "barmode": "stack",
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "xaxis": axis | {"gridcolor": _GRID, "nticks": 7} | across,
        "yaxis": axis | {"gridcolor": _GRID, "tickprefix": prefix, "rangemode": "tozero", "nticks": 6},
    }
    if prefix:
        layout["yaxis"] |= {"exponentformat": "none", "separatethousands": True}
    return {"data": data, "layout": layout}
