"""The report as CSV, for chargeback. Within a breakdown, `cost_usd` adds up to the total; other amounts stand apart."""

import csv
from collections.abc import Iterator
from typing import IO, Any

from spancost.analytics.report.query import CALENDAR, TOKEN_TYPE
from spancost.analytics.report.summary import Summary
from spancost.support.display import as_text_cell, exact_usd, inert

COLUMNS = ("section", "name", "cost_usd", "calls", "unpriced_calls", "input_tokens", "output_tokens", "value", "detail")


def write_csv(summary: Summary, report: dict[str, Any], file: IO[str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for key in summary.keys:
        for name, (nanos, calls, unpriced, *tokens) in summary.lines(key):
            counts = ("" if key == TOKEN_TYPE else calls, unpriced)
            writer.writerow((inert(key), name_cell(key, name), exact_usd(nanos), *counts, *tokens, "", ""))
    for section, name, value, detail in _other_lines(report):
        shown = f"{value:.9f}".rstrip("0").rstrip(".") if isinstance(value, float) else value
        writer.writerow(
            (section, name_cell(section.removeprefix("unusual_"), name), "", "", "", "", "", shown, inert(detail))
        )


def name_cell(key: str, name: str) -> str:
    """Only our own days and months are meant as dates."""
    return inert(name) if key in CALENDAR else as_text_cell(name)


def _other_lines(report: dict[str, Any]) -> Iterator[tuple[str, str, object, str]]:
    if report["first_call"] is None:
        yield "note", "no calls", "", "the sources have no LLM calls that pass the filters"
        return
    if (unknown := report["unknown_costs"])["calls"]:
        for name in ("estimate_usd", "at_most_usd"):
            yield "unknown_costs", name, unknown[name], f"calls: {unknown['calls']}; not in the total"
    if sample := report["sample"]:
        for name in ("scaled_total_usd", "scaled_calls"):
            yield "sample", name, sample[name], f"sampled calls: {sample['calls']}; the other lines are not scaled"
    forecast = report["forecast"]
    if not forecast["available"]:
        yield "forecast", "unavailable", "", forecast["reason"]
    else:
        for name in ("month_to_date_usd", "expected_usd", "low_usd", "high_usd", "linear_usd", "ema_usd"):
            yield "forecast", name, forecast[name], f"{forecast['month']}, {report['timezone']}"
        if budget := forecast["budget"]:
            yield "forecast", "budget_runs_out", "spent" if budget["is_spent"] else budget["runs_out"] or "", ""
    for day in forecast.get("unusual_days", ()):
        yield "unusual_day", day["day"], day["cost_usd"], f"{day['model']} in {day['project']}"
    for line in report["savings"]["alternatives"]:
        yield "saving", line["model"], line["saving_usd"], f"{line['alternative']}; lines overlap, so do not add them"
    for line in report["efficiency"]:
        yield "efficiency", line["name"], line["score"], line["kind"]
