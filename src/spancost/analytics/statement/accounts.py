"""Each account's lines, with their exact cost and their charge."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from spancost.analytics.report.selection import USUAL_TOKENS, Selection
from spancost.analytics.statement.markups import PARTS, Markups
from spancost.core.pricing.parts import shown_as
from spancost.core.types import NANOS_PER_USD
from spancost.core.usage_types import FEES, TOKEN, USAGE_TYPES
from spancost.ledger.summed_columns import USUAL_TYPES

OTHER = "other"  # what a span stated as a cost, with no parts
# Places in a row of the query.
_COSTS, _TOKENS, _ITEMS, _NANOS, _PRICED, *_COUNTS = range(2, 11)
_USUAL = [(kind, 11 + 2 * at) for at, kind in enumerate(USUAL_TYPES)]
_nanos_of = itemgetter(3)
# A model, a usage type, how many, nanodollars, and the mark-up in `PARTS`. Plain tuples, since there can be millions.
StatementLine = tuple[str, str, int, int, int]


class AccountStatement(NamedTuple):
    name: str  # empty for the calls that have none
    lines: list[StatementLine]
    charges: list[int]  # for each line, in the smallest unit that is billed
    nanos: int
    calls: int
    unpriced: int
    estimated: int
    doubted: int


def unit_of(kind: str) -> str:
    return "" if kind == OTHER else _FEE_UNITS.get(kind, TOKEN)


_FEE_UNITS = {shown_as(name): USAGE_TYPES[name].unit for name in reversed(FEES)}


def accounts_of(selection: Selection, key: str, markups: Markups, decimals: int) -> Iterator[AccountStatement]:
    """By name, with the calls that have none last. Only one account is in memory at a time."""
    unusual = (f"if(is_usual = 1, '', {column}) AS own_{column}" for column in ("costs", "tokens", "line_items"))
    sums = (f"sum(cost_{kind}), sum({USUAL_TOKENS[kind]})" for kind in USUAL_TYPES)
    counts = (f"sum(if(cost_nanos IS NOT NULL AND {test}, calls, 0))" for test in ("estimated = 1", "doubts != ''"))
    rows = selection.rows(
        f"""SELECT {selection.key(key)} AS account, {selection.key("model")} AS label, {", ".join(unusual)},
            sum(nanos), count(cost_nanos), sum(calls), sum(gaps), {", ".join(counts)}, {", ".join(sums)}
        FROM {selection.shown}
        GROUP BY account, label, own_costs, own_tokens, own_line_items, cost_nanos IS NULL
        ORDER BY account = '', account, label"""
    )
    unit = NANOS_PER_USD * PARTS // 10**decimals
    for name, of_account in groupby(rows, itemgetter(0)):
        lines, markup_of, found = list[StatementLine](), markups.of_account(name), list(of_account)
        for model, of_model in groupby(found, itemgetter(1)):
            lines += _lines(model, [row for row in of_model if row[_PRICED]], markup_of[model])
        columns = list(zip(*found, strict=True))
        charges = rounded([line[3] * (PARTS + line[4]) for line in lines], unit)
        yield AccountStatement(name, lines, charges, *(int(sum(columns[at])) for at in (_NANOS, *_COUNTS)))


def _lines(model: str, rows: list[Sequence[Any]], markup: int) -> list[StatementLine]:
    """A model has one row for its usual calls, and one for each other kind."""
    lines: list[StatementLine] = []
    for row in rows:
        if row[_COSTS]:
            own = [(model, *part, markup) for part in _unusual_parts(row)]
        else:
            own = [(model, kind, row[at + 1], row[at], markup) for kind, at in _USUAL if row[at] or row[at + 1]]
        if rest := row[_NANOS] - sum(map(_nanos_of, own)):
            own.append((model, OTHER, 0, rest, markup))
        if len(rows) == 1 and not row[_COSTS]:
            return own
        lines += own
    sums: dict[str, tuple[int, int]] = {}
    for _, kind, quantity, nanos, _ in lines:
        before = sums.get(kind, (0, 0))
        sums[kind] = before[0] + quantity, before[1] + nanos
    return [(model, kind, *sums[kind], markup) for kind in sorted(sums, key=_order_of)]


def _unusual_parts(row: Sequence[Any]) -> Iterable[tuple[str, int, int]]:
    """Of calls that are all alike."""
    costs, quantities, times = json.loads(row[_COSTS]), json.loads(row[_TOKENS]), row[_PRICED]
    for item in json.loads(row[_ITEMS] or "[]"):
        if item["type"] in FEES and item["nanos"]:
            kind = shown_as(item["type"])
            quantities[kind] = quantities.get(kind, 0) + item["count"]
    return [(kind, times * quantities.get(kind, 0), times * costs.get(kind, 0)) for kind in costs | quantities]


def _order_of(kind: str) -> tuple[int, str]:
    return USUAL_TYPES.index(kind) if kind in USUAL_TYPES else len(USUAL_TYPES), kind


def rounded(exact: Sequence[int], unit: int) -> list[int]:
    """In whole units. Their sum is the exact one, rounded half up. Those with the largest remainders are rounded up."""
    whole = [each // unit for each in exact]
    if missing := (sum(exact) + unit // 2) // unit - sum(whole):
        remainders = [each % unit for each in exact]
        for at in sorted(range(len(exact)), key=remainders.__getitem__, reverse=True)[:missing]:
            whole[at] += 1
    return whole
