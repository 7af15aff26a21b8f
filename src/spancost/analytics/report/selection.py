"""The calls that a query selects, and its keys, as SQL for any engine. Text from outside is only ever bound."""

from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from functools import cached_property, lru_cache
from typing import Any

from spancost.analytics.report.engines.engine import Engine
from spancost.analytics.report.query import CALENDAR, HAS_DOUBT, NONE, TOKEN_TYPE, Query, nanos_of
from spancost.analytics.report.sums import numbers
from spancost.core.types import FAILED, NO_USAGE, REASONS
from spancost.ledger.rows import storable
from spancost.ledger.summed_columns import USUAL_TYPES

OUTPUT_TYPES = ("output", "reasoning")  # how their names begin
_DAY, _QUARTER = 86_400, 900
PRICED = "cost_nanos IS NOT NULL"
_WHY_NO_USAGE = f"if(failed = 1, '{FAILED}', if(doubts IN ({', '.join(map(repr, REASONS))}), doubts, status))"
_KEYS = {
    "model": "if(provider != '' AND model != '', provider || '/' || model, model)",
    **{name: f'"{name}"' for name in ("provider", "project", "agent", "session", "user", "prompt")},
    **{name: name for name in ("status", "source", "service_tier")},
    "prompt_version": "if(prompt_version != '', prompt || '@' || prompt_version, prompt)",
    "tier": "price_tier",
    "doubt": "doubts",
    "estimated": f"if({PRICED} AND estimated = 1, 'yes', 'no')",
    "unpriced": f"if({PRICED}, '', if(status = '{NO_USAGE}', {_WHY_NO_USAGE}, status))",
    "trace": "trace_id",
}
# A filter also takes the plain value where a breakdown shows a compound one.
_PLAIN_VALUES = {"model": ("model", "reported_model"), "prompt_version": ("prompt_version",)}
# The disjoint counts of a usual row. They can be below zero in what a later record adds to a call.
PARTS = {
    "input": "input_tokens - cache_read - cache_write",
    "cache_read": "cache_read",
    "cache_write": "cache_write - cache_write_1h",
    "cache_write_1h": "cache_write_1h",
    "output": "output_tokens - reasoning",
    "reasoning": "reasoning",
}
USUAL_TOKENS = {kind: f"greatest({PARTS[kind]}, 0)" for kind in USUAL_TYPES}
USUAL_TOKENS["cache_write"] += " + cache_write_1h"


class Selection:
    """Its relations add `nanos`, `gaps`, `tokens_in` and `tokens_out`: under a filter by token type, only that part."""

    def __init__(self, engine: Engine, query: Query) -> None:
        self.engine, self.query = engine, query
        self._values: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self.types = query.where.get(TOKEN_TYPE, [])
        self._tests = [self.test(key, values) for key, values in query.where.items()]
        self._tests += [self.exactly(key, value) for key, value in query.exact]
        if query.min_nanos:
            self._tests.append(f"coalesce(cost_nanos, 0) >= {query.min_nanos:d}")
        self.since_ns, self.until_ns = (nanos_of(each) if each else None for each in (query.since, query.until))
        self.shown = self.between(self.since_ns, self.until_ns)

    def between(self, since_ns: int | None, until_ns: int | None) -> str:
        """The calls of any period that pass the filters."""
        edges = [f"start_ns {test} {edge:d}" for test, edge in ((">=", since_ns), ("<", until_ns)) if edge is not None]
        nanos, prompt, completion = "coalesce(cost_nanos, 0)", "input_tokens", "output_tokens"
        if kinds := list(dict.fromkeys(self.types)):
            nanos = " + ".join(self._of_type(kind)[0] for kind in kinds)
            prompt, completion = (
                " + ".join(["0", *(self._of_type(kind)[1] for kind in kinds if kind.startswith(OUTPUT_TYPES) == side)])
                for side in (False, True)
            )
        return f"""(
            SELECT *, {nanos} AS nanos, {prompt} AS tokens_in, {completion} AS tokens_out,
                if(cost_nanos IS NULL AND NOT (failed = 1 AND status = '{NO_USAGE}'), calls, 0) AS gaps
            FROM {self.engine.calls} WHERE {" AND ".join(["1 = 1", *edges, *self._tests])}
        )"""

    def rows(self, sql: str) -> Iterator[Sequence[Any]]:
        return self.engine.rows(sql, self._values)

    def totals(self, sql: str) -> list[int]:
        (row,) = self.rows(sql)
        return numbers(row)

    def bind(self, text: str) -> str:
        name = self._names.setdefault(text, f"p{len(self._names)}")
        self._values[name] = storable(text)
        return f"${name}"

    def among(self, value: str, texts: Sequence[str]) -> str:
        return f"{value} IN ({', '.join(map(self.bind, texts))})"

    def key(self, keys: str) -> str:
        """A call's name under a key, or under several with commas between them. It is empty if there is none."""
        if "," in keys:
            return " || ' / ' || ".join(f"coalesce(nullif({self.key(key)}, ''), '{NONE}')" for key in keys.split(","))
        if keys in CALENDAR:
            return self.engine.day_text(self.day, CALENDAR[keys])
        return _KEYS.get(keys) or self.attribute(keys)

    def attribute(self, name: str) -> str:
        return f"JSONExtractString(attributes, {self.bind(name)})"

    def values_of(self, key: str) -> list[str]:
        """All by which a filter on the key can name a call."""
        return [self.key(key), *_PLAIN_VALUES.get(key, ())]

    def test(self, key: str, values: Sequence[str]) -> str:
        """Values of one key are alternatives."""
        if key == TOKEN_TYPE:
            return f"({' OR '.join(self._of_type(kind)[2] for kind in values)})"
        named = [each for each in values if each not in ("", NONE)]
        if key == "doubt":
            tests = [self.exactly(HAS_DOUBT, each) for each in named]
        else:
            tests = [self.among(value, named) for value in self.values_of(key) if named]
        tests += [self.exactly(key, "")] * (len(named) < len(values))
        return f"({' OR '.join(tests)})"

    def exactly(self, key: str, value: str) -> str:
        if key == HAS_DOUBT:
            return f"position({self.bind(f',{value},')} IN (',' || doubts || ',')) > 0"
        return self._of_type(value)[2] if key == TOKEN_TYPE else f"({self.key(key)}) = {self.bind(value)}"

    @cached_property
    def day(self) -> str:
        """Days since 1970 in the query's zone. Python knows its offsets, so the engines need not agree on them."""
        first, last = self.totals(f"SELECT min(start_ns), max(start_ns) FROM {self.engine.calls}")
        (_, offset), *later = _offsets(self.query.zone, first // 10**9 // _DAY, last // 10**9 // _DAY)
        cases = " ".join(f"WHEN start_ns >= {since * 10**9} THEN {seconds}" for since, seconds in reversed(later))
        shift = f"CASE {cases} ELSE {offset} END" if cases else offset
        return f"(intDiv(intDiv(start_ns, 1000000000) + {shift} + {_DAY}, {_DAY}) - 1)"

    def _of_type(self, kind: str) -> tuple[str, str, str]:
        """A call's cost and tokens of one type, and whether it has that type at all."""
        cost, tokens = (f"cost_{kind}", USUAL_TOKENS[kind]) if kind in USUAL_TYPES else ("0", "0")
        name = self.bind(kind)
        return (
            f"if(is_usual = 1, {cost}, JSONExtractInt(costs, {name}))",
            f"if(is_usual = 1, {tokens}, JSONExtractInt(tokens, {name}))",
            f"if(is_usual = 1, {cost} + {tokens} > 0, JSONHas(costs, {name}) OR JSONHas(tokens, {name}))",
        )


@lru_cache(32)
def _offsets(zone: tzinfo, first_day: int, last_day: int) -> list[tuple[int, int]]:
    """Each offset from UTC in seconds, with the Unix time from which it holds."""

    def offset_at(seconds: int) -> int:
        return round(offset.total_seconds()) if (offset := datetime.fromtimestamp(seconds, zone).utcoffset()) else 0

    found = [(first_day * _DAY, offset_at(first_day * _DAY))]
    for midnight in range(first_day * _DAY, (last_day + 1) * _DAY, _DAY):
        if (new := offset_at(midnight + _DAY)) != found[-1][1]:
            found.append(
                (next(at for at in range(midnight, midnight + _DAY + 1, _QUARTER) if offset_at(at) == new), new)
            )
    return found
