"""The report as its JSON document, from an engine's sums. The other formats show that document."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from spancost.analytics.report.alternatives import Alternatives
from spancost.analytics.report.breakdowns import amounts, keys_to_show, largest_first, lines
from spancost.analytics.report.efficiency import scores
from spancost.analytics.report.most_expensive import top_calls, top_traces
from spancost.analytics.report.savings import Savings
from spancost.analytics.report.selection import Selection
from spancost.analytics.report.sums import CALLS, INPUT, NANOS, OUTPUT, SUMS, UNPRICED, Sums, numbers
from spancost.analytics.report.timeline import Timeline
from spancost.core.types import FAILED, NANOS_PER_USD, NO_USAGE, REASONS, UNKNOWN_API
from spancost.support.sampling import chance_of

_MAX_TOP = 1000
_NO_COST = ("cost_usd", "unpriced_calls")
_PRICED = "cost_nanos IS NOT NULL"
_WHY_NO_USAGE = f"if(failed = 1, '{FAILED}', if(doubts IN ({', '.join(map(repr, REASONS))}), doubts, status))"
REASON = f"if({_PRICED}, '', if(status = '{NO_USAGE}', {_WHY_NO_USAGE}, status))"


class Summary:
    def __init__(self, selection: Selection, alternatives: Alternatives) -> None:
        self.selection, self.query, self._alternatives = selection, selection.query, alternatives
        self.timeline = Timeline(selection)
        self.total = selection.totals(f"SELECT {SUMS} FROM {selection.shown}")
        self._top = min(self.query.top or _MAX_TOP, _MAX_TOP)

    @cached_property
    def keys(self) -> list[str]:
        return keys_to_show(self.selection)

    def lines(self, key: str, most: int = 0) -> Iterator[tuple[str, Sums]]:
        return lines(self.selection, key, self.total, most)

    def document(self, warnings: list[str], with_breakdowns: bool = True) -> dict[str, Any]:
        selection, query, total = self.selection, self.query, self.total
        rows, *extent, failed, cache_read, cache_saved, priced_calls, priced_output = selection.totals(
            f"""SELECT count(*), min(start_ns), max(start_ns), sum(failed), sum(cache_read),
                {", ".join(f"sum(if({_PRICED}, {each}, 0))" for each in ("cache_saved_nanos", "calls", "tokens_out"))}
            FROM {selection.shown}"""
        )
        total_usd = total[NANOS] / NANOS_PER_USD
        first, last = [query.time_of(each).isoformat() if rows else None for each in extent]
        breakdowns = {
            key: [{"name": name, **amounts(sums, key)} for name, sums in self.lines(key, query.top)]
            for key in (self.keys if with_breakdowns else ())
        }
        unpriced = [line | _route(line) for line in self._causes("reason", REASON)]
        doubt = f"if({_PRICED} AND doubts != '', {selection.key('doubt')}, '')"
        return {
            "total_usd": total_usd,
            "calls": total[CALLS],
            "unpriced_calls": total[UNPRICED],
            "failed_calls": failed,
            "input_tokens": total[INPUT],
            "output_tokens": total[OUTPUT],
            "timezone": str(query.zone),
            "since": query.since and query.since.isoformat(timespec="seconds"),
            "until": query.until and query.until.isoformat(timespec="seconds"),
            "filters": query.where | ({"min_cost_usd": [query.min_nanos / NANOS_PER_USD]} if query.min_nanos else {}),
            "first_call": first,
            "last_call": last,
            "usd_per_call": total_usd / priced_calls if priced_calls else None,
            "usd_per_1k_output_tokens": 1000 * total_usd / priced_output if priced_output else None,
            "cache": {"saved_usd": cache_saved / NANOS_PER_USD, "read_tokens": cache_read},
            "estimated": self._share("estimated = 1"),
            "stated_by_spans": self._share("source = 'user'"),
            "doubted": self._share("doubts != ''") | {"lines": self._causes("doubt", doubt)},
            "unknown_costs": self._unknown_costs(),
            "sample": self._sample(),
            "comparison": self.timeline.comparison(),
            "over_time": self.timeline.series(),
            "breakdowns": breakdowns,
            "top_calls": top_calls(selection, self._top),
            "top_traces": top_traces(selection, self._top),
            "unpriced": [{key: value for key, value in line.items() if key not in _NO_COST} for line in unpriced],
            "budget": self.timeline.budget(),
            "forecast": self.timeline.outlook(),
            "savings": Savings(selection, self._alternatives).result(query.top),
            "efficiency": [] if selection.types else list(scores(selection)),
            "warnings": warnings,
        }

    def _share(self, test: str) -> dict[str, Any]:
        calls, nanos = self.selection.totals(
            f"SELECT sum(calls), sum(nanos) FROM {self.selection.shown} WHERE {_PRICED} AND {test}"
        )
        return {"calls": calls, "cost_usd": nanos / NANOS_PER_USD}

    def _unknown_costs(self) -> dict[str, Any]:
        calls, likely, most = self.selection.totals(
            f"""SELECT count(*), sum(estimate_nanos), sum(reserved_nanos)
            FROM {self.selection.shown} WHERE reserved_nanos > 0"""
        )
        return {"calls": calls, "estimate_usd": likely / NANOS_PER_USD, "at_most_usd": most / NANOS_PER_USD}

    def _sample(self) -> dict[str, Any] | None:
        """Each sampled call stands for as many as its chance implies, and any other for itself."""
        sql = f"""SELECT sampling_threshold, sum(calls), sum(nanos) FROM {self.selection.shown}
            WHERE sampling_threshold > 0 GROUP BY sampling_threshold ORDER BY sampling_threshold"""
        groups = [(chance_of(at), calls, nanos) for at, calls, nanos in map(numbers, self.selection.rows(sql))]
        if not groups:
            return None
        unseen_calls, unseen_nanos = (sum(each[at] * (1 / each[0] - 1) for each in groups) for at in (1, 2))
        return {
            "calls": sum(calls for _, calls, _ in groups),
            "cost_usd": sum(nanos for _, _, nanos in groups) / NANOS_PER_USD,
            "lowest_rate": groups[-1][0],
            "highest_rate": groups[0][0],
            "scaled_calls": round(self.total[CALLS] + unseen_calls),
            "scaled_total_usd": round(self.total[NANOS] + unseen_nanos) / NANOS_PER_USD,
        }

    def _causes(self, field: str, cause: str) -> list[dict[str, Any]]:
        """By a cause and the model, for the calls that have one."""
        selection = self.selection
        calls = f"(SELECT * FROM {selection.shown} WHERE {cause} != '')"
        found = largest_first(selection, f"{cause} || ' ' || {selection.key('model')}", calls, 5 * self._top)
        return [dict(zip((field, "model"), name.split(" ", 1), strict=True)) | amounts(sums) for name, sums in found]


def _route(line: dict[str, Any]) -> dict[str, str]:
    """A call to an API that we do not know has its address in place of a model."""
    if line["reason"] != UNKNOWN_API:
        return {}
    host, _, path = line["model"].partition("/")[2].partition("/")
    return {"host": host, "route": f"/{path}"}
