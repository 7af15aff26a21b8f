"""A statement for its operator: as text, CSV or JSON. Each is written account by account."""

import csv
import json
from collections.abc import Sequence
from functools import lru_cache
from typing import IO

from spancost.analytics.report.query import NONE
from spancost.analytics.statement.accounts import AccountStatement, unit_of
from spancost.analytics.statement.markups import PARTS
from spancost.analytics.statement.statement import Statement
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import as_text_cell, counted, exact_usd, visible

COLUMNS = ("month", "account", "model", "usage_type", "quantity", "unit", "cost_usd", "markup_percent", "charge_usd")
_HEADINGS = ("Model", "Usage", "Quantity", "Cost", "Mark-up", "Charge")
_PER_PERCENT = PARTS // 100


def write_json(statement: Statement, warnings: Sequence[str], file: IO[str]) -> None:
    head = {"by": statement.key, "month": statement.month, "timezone": str(statement.since.tzinfo)}
    head |= {name: getattr(statement, name).isoformat() for name in ("since", "until")}
    about = {"is_finished": statement.is_finished, "rounding": statement.rounding, "findings": statement.findings}
    file.write(json.dumps({**head, **about, "warnings": warnings}, indent=2).removesuffix("\n}") + ',\n  "accounts": [')
    scale = 10**statement.decimals
    for number, account in enumerate(statement):
        file.write(f"{',' * bool(number)}\n    {json.dumps(_as_json(account, scale))}")
    file.write(
        f'\n  ],\n  "cost_usd": {statement.nanos / NANOS_PER_USD},\n  "charge_usd": {statement.charge / scale}\n}}\n'
    )


def _as_json(account: AccountStatement, scale: int) -> dict[str, object]:
    return {
        "name": account.name or NONE,
        "has_name": bool(account.name),
        "cost_usd": account.nanos / NANOS_PER_USD,
        "charge_usd": sum(account.charges) / scale,
        "calls": account.calls,
        "unpriced_calls": account.unpriced,
        "estimated_calls": account.estimated,
        "doubted_calls": account.doubted,
        "lines": [
            {
                "model": model,
                "usage_type": kind,
                "quantity": quantity,
                "cost_usd": nanos / NANOS_PER_USD,
                "markup_percent": markup / _PER_PERCENT,
                "charge_usd": charge / scale,
            }
            for (model, kind, quantity, nanos, markup), charge in zip(account.lines, account.charges, strict=True)
        ],
    }


def write_csv(statement: Statement, file: IO[str]) -> None:
    """It has only lines, so that any column of amounts adds up."""
    writer, month = (
        csv.writer(file, lineterminator="\n"),
        statement.month + " (unfinished)" * (not statement.is_finished),
    )
    writer.writerow(COLUMNS)
    for account in statement:
        name = f"'{NONE}" if account.name == NONE else as_text_cell(account.name) or NONE
        writer.writerows(
            (month, name, _cell(model), _cell(kind), count, unit_of(kind), exact_usd(nanos), _percent(markup), charge)
            for (model, kind, count, nanos, markup), charge in zip(
                account.lines, map(statement.amount, account.charges), strict=True
            )
        )
        if account.unpriced:
            writer.writerow((month, name, "", "unpriced", account.unpriced, "call", "", "", ""))


def write_text(statement: Statement, file: IO[str]) -> None:
    """Laying out a table for each of many accounts would take minutes."""
    key = visible(statement.key)
    file.write(f"Statement for {statement.period}, by {key}. {statement.unfinished}".strip() + "\n")
    for account in statement:
        rows = [
            (_shown(model), _shown(kind), f"{count:,}", f"${exact_usd(nanos)}", f"{_percent(markup)}%", f"${charge}")
            for (model, kind, count, nanos, markup), charge in zip(
                account.lines, (statement.amount(each, ",") for each in account.charges), strict=True
            )
        ]
        calls = counted(account.calls, "call") + f", {account.unpriced:,} unpriced" * bool(account.unpriced)
        total = ("Total", "", "", f"${exact_usd(account.nanos)}", "", f"${statement.amount(sum(account.charges), ',')}")
        title = f"The {key} {visible(account.name)}" if account.name else f"With no {key}, and so billed to nobody"
        file.write(f"\n{title}: {calls}\n{_aligned([_HEADINGS, *rows, total])}")
    sums = f"a cost of ${exact_usd(statement.nanos)} and a charge of ${statement.amount(statement.charge, ',')}"
    file.write(f"\nIn all: {counted(statement.accounts, 'account')}, {sums}.\nCosts are exact. {statement.rounding}\n")


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    form = "".join(f"  %{'-' * (at < 2)}{width}s" for at, width in enumerate(widths)) + "\n"
    return "".join([form % row for row in rows])


@lru_cache(4096)
def _percent(markup: int) -> str:
    return f"{markup / _PER_PERCENT:.4f}".rstrip("0").rstrip(".")


@lru_cache(4096)
def _shown(name: str) -> str:
    return visible(name) or NONE


_cell = lru_cache(4096)(as_text_cell)
