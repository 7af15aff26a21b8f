"""The report as its JSON document, from an engine's sums. The other formats show that document."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

from spancost.analytics.report.alternatives import Alternatives
from spancost.analytics.report.breakdowns import amounts, keys_to_show, largest_first, lines
from spancost.analytics.report.comparison import Comparison
from spancost.analytics.report.efficiency import scores
from spancost.analytics.report.most_expensive import top_calls, top_traces
from spancost.analytics.report.query import NONE, Query
from spancost.analytics.report.savings import Savings
from spancost.analytics.report.selection import PRICED, Selection
from spancost.analytics.report.sums import CALLS, INPUT, NANOS, OUTPUT, SUMS, UNPRICED, Sums, add_to, numbers
from spancost.analytics.report.timeline import Timeline
from spancost.core.catalog.doubts import problem_of, remedy_of
from spancost.core.types import NANOS_PER_USD, UNKNOWN_API
from spancost.support.sampling import chance_of

Line = TypeVar("Line")

_MAX_TOP, _MAX_DOUBTED = 1000, 100_000
_NO_COST = ("cost_usd", "unpriced_calls")


class Summary:
    def __init__(self, selection: Selection, alternatives: Alternatives) -> None:
        self.selection, self.query, self._alternatives = selection, selection.query, alternatives
        self.timeline, self.comparison = Timeline(selection), Comparison(selection)
        self.total = selection.totals(f"SELECT {SUMS} FROM {selection.shown}")
        self._top = min(self.query.top or _MAX_TOP, _MAX_TOP)
        self._cuts: dict[str, int] = {}  # the lists that have more lines than were asked for or can be shown

    @cached_property
    def keys(self) -> list[str]:
        return keys_to_show(self.selection)

    def lines(self, key: str, most: int = 0) -> Iterator[tuple[str, Sums]]:
        return lines(self.selection, key, self.total, most)

    def document(self, warnings: list[str], with_breakdowns: bool = True) -> dict[str, Any]:
        selection, query, total = self.selection, self.query, self.total
        rows, *extent, failed, cache_read, cache_saved, priced_calls, priced_output = selection.totals(
            f"""SELECT count(*), min(start_ns), max(start_ns), sum(failed), sum(cache_read),
                {", ".join(f"sum(if({PRICED}, {each}, 0))" for each in ("cache_saved_nanos", "calls", "tokens_out"))}
            FROM {selection.shown}"""
        )
        total_usd = total[NANOS] / NANOS_PER_USD
        first, last = [query.time_of(each).isoformat() if rows else None for each in extent]
        breakdowns = {
            key: [{"name": name, **amounts(sums, key)} for name, sums in self.lines(key, query.top)]
            for key in (self.keys if with_breakdowns else ())
        }
        unpriced = self._unpriced()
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
            "filters": _filters(query)
            | ({"min_cost_usd": [query.min_nanos / NANOS_PER_USD]} if query.min_nanos else {}),
            "first_call": first,
            "last_call": last,
            "usd_per_call": total_usd / priced_calls if priced_calls else None,
            "usd_per_1k_output_tokens": 1000 * total_usd / priced_output if priced_output else None,
            "cache": {"saved_usd": cache_saved / NANOS_PER_USD, "read_tokens": cache_read},
            "estimated": self._share("estimated = 1"),
            "stated_by_spans": self._share("source = 'user'"),
            "doubted": self._share("doubts != ''") | {"lines": self._doubts()},
            "unknown_costs": self._unknown_costs(),
            "sample": self._sample(),
            "comparison": self.comparison.document(),
            "over_time": self.timeline.series(),
            "breakdowns": breakdowns,
            "top_calls": self._top_lines("top_calls", top_calls),
            "top_traces": self._top_lines("top_traces", top_traces),
            "unpriced": [{key: value for key, value in line.items() if key not in _NO_COST} for line in unpriced],
            "budget": self.timeline.budget(),
            "forecast": self.timeline.outlook(),
            "savings": Savings(selection, self._alternatives).result(query.top),
            "efficiency": [] if selection.types else list(scores(selection)),
            "cut_at": self._cuts,
            "warnings": [*warnings, *self.comparison.warnings],
        }

    def _top_lines(self, name: str, find: Callable[[Selection, int], list[Line]]) -> list[Line]:
        is_capped = self._top != self.query.top
        return self._cut(name, find(self.selection, self._top + is_capped), self._top)

    def _share(self, test: str) -> dict[str, Any]:
        calls, nanos = self.selection.totals(
            f"SELECT sum(calls), sum(nanos) FROM {self.selection.shown} WHERE {PRICED} AND {test}"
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

    def _causes(self, cause: str, most: int) -> list[tuple[str, str, Sums]]:
        """By a cause and the model, for the calls that have one."""
        selection = self.selection
        calls = f"(SELECT * FROM {selection.shown} WHERE {cause} != '')"
        found = largest_first(selection, f"{cause} || ' ' || {selection.key('model')}", calls, most)
        return [(*name.partition(" ")[::2], sums) for name, sums in found]

    def _unpriced(self) -> list[dict[str, Any]]:
        found = self._cut("unpriced", self._causes(self.selection.key("unpriced"), 5 * self._top + 1), 5 * self._top)
        return [
            (line := {"reason": reason, "model": model}) | amounts(sums) | _route(line) for reason, model, sums in found
        ]

    def _doubts(self) -> list[dict[str, Any]]:
        """A call is under each of its doubts."""
        each: dict[tuple[str, str], Sums] = {}
        for codes, model, sums in self._causes(f"if({PRICED}, doubts, '')", _MAX_DOUBTED):
            for code in codes.split(","):
                add_to(each.setdefault((code, model), [0] * 5), sums)
        ordered = sorted(each.items(), key=lambda line: (-line[1][NANOS], -line[1][CALLS], line[0]))
        return [
            {"doubt": code, "model": model, "problem": problem_of(code), "remedy": remedy_of(code)} | amounts(sums)
            for (code, model), sums in self._cut("doubted", ordered, 5 * self._top)
        ]

    def _cut(self, name: str, lines: list[Line], most: int) -> list[Line]:
        self._cuts |= {name: most} if len(lines) > most else {}
        return lines[:most]


def _filters(query: Query) -> dict[str, list[Any]]:
    return query.where | {key: [value or NONE] for key, value in query.exact}


def _route(line: dict[str, Any]) -> dict[str, str]:
    """A call to an API that we do not know has its address in place of a model."""
    if line["reason"] != UNKNOWN_API:
        return {}
    host, _, path = line["model"].partition("/")[2].partition("/")
    return {"host": host, "route": f"/{path}"}
