"""A price list as a spreadsheet saves it: a row for each model, and a column for each key of an entry."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import Any

from spancost.core.usage_types import FEES, TOKEN_TYPES
from spancost.support import typed_values
from spancost.support.spreadsheets import Line, split_table

_TEXTS = ("model", "provider", "extends", "names", "match", "tokenizer", "source", "date")
_COUNTS = ("context_window", "max_output")
_IGNORED = "notes"
_SUMS = ("total", "totals", "sum", "grand total")
_SYNONYMS = {
    **dict.fromkeys(("name", "model_name", "model_id"), "model"),
    **dict.fromkeys(("cached_input", "cache_input", "cached", "cache_reads"), "cache_read"),
    "prompt": "input",
    "completion": "output",
    "vendor": "provider",
    "cache_writes": "cache_write",
}
# What a heading may say beside its key, as in "Input price ($ / 1M tokens)". Any other unit is refused.
_UNIT_WORDS = frozenset({"price", "cost", "rate", "usd", "per", "1m", "m", "million", "mtok", "token", "tokens"})
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_table(text: str, warn: Callable[[str], None]) -> dict[str, Any]:
    """The same document as a YAML file would give. Raises ValueError, which names the line."""
    delimiter, (number, headings), rows = _split(text)
    columns = _columns(number, headings, rows)
    entries = [(number, _cells(number, columns, cells)) for number, cells in rows if cells != headings]
    entries = [(number, cells) for number, cells in entries if cells.get("model", "").lower() not in _SUMS]
    for at, cells in entries:
        if (
            "input" in cells
            and cells.keys().isdisjoint(("output", "extends"))
            and "embed" not in cells.get("model", "")
        ):
            warn(f"line {at}: with no output price, output tokens are free. If they are, write 0.")
    amounts = [cell for _, cells in entries for key, cell in cells.items() if key not in (*_TEXTS, *_COUNTS)]
    mark = _decimal_mark(amounts, delimiter)
    if not entries:
        raise ValueError(f"there are no rows below the headings in line {number}")
    return {"models": [_entry(number, cells, mark) for number, cells in entries]}


def _split(text: str) -> tuple[str, Line, list[Line]]:
    """The headings are the first row that names the model and another column."""
    table = split_table(text, lambda cells: len(cells) > 1 and not {"model", "extends"}.isdisjoint(map(_key, cells)))
    if table is None:
        raise ValueError("no row has the headings, such as: model,provider,input,output")
    return *table[:2], [line for line in table[2] if not line[1][0].startswith("#")]


def _key(heading: str) -> str:
    words = re.findall(
        r"[^\W_]+|[\u00a3\u00a5\u20ac]", str(typed_values.word(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)))
    )
    key = "_".join(word for word in words if word not in _UNIT_WORDS)
    return _SYNONYMS.get(key, key)


def _columns(number: int, headings: list[str], rows: list[Line]) -> list[str]:
    known, columns = (*_TEXTS, *_COUNTS, *TOKEN_TYPES, *FEES), [_key(heading) for heading in headings]
    for at, (heading, key) in enumerate(zip(headings, columns, strict=True)):
        place = f"line {number}: column {heading[:60]!r}"
        if re.search(r"(?i)1k|1[,.]?000\b|thousand|\beur|gbp|[\u00a3\u00a5\u20ac]|(per|/)[ _]?token", heading):
            raise ValueError(f"{place}: prices must be USD per million tokens, and fees USD per use")
        if heading and key not in (*known, _IGNORED) and not key.startswith(("input_", "output_")):
            # A column of words is someone's remarks. One of numbers may be a price that we would miss.
            has_numbers = any(re.fullmatch(r"\$?[\d.,]+%?", cell) for _, cells in rows for cell in cells[at : at + 1])
            if has_numbers or difflib.get_close_matches(key, known, cutoff=0.75):
                raise ValueError(
                    f"{place} is unknown{typed_values.suggestion(key, known)} (to skip it, name it {_IGNORED})"
                )
            columns[at] = _IGNORED
        elif key and key != _IGNORED and columns.count(key) > 1:
            raise ValueError(f"{place} is given twice")
    return columns


def _cells(number: int, columns: list[str], cells: list[str]) -> dict[str, str]:
    for at, cell in enumerate(cells):
        if cell and not (at < len(columns) and columns[at]):
            raise ValueError(
                f"line {number}: {cell[:40]!r} is under no heading. Is there a decimal comma without quotes?"
            )
    if len(cells) > len(columns) and _looks_split(cells):
        raise ValueError(f"line {number}: there are more cells than headings. Is there a decimal comma without quotes?")
    return {key: cell for key, cell in zip(columns, cells, strict=False) if cell and key != _IGNORED}


def _looks_split(cells: list[str]) -> bool:
    """Such a comma pushes an empty last cell past the headings, and leaves only whole numbers behind."""
    return not any(re.fullmatch(r"\$?\d*[.,]\d+", cell) for cell in cells)


def _decimal_mark(amounts: Iterable[str], delimiter: str) -> str | None:
    """The one that the file's plain cases use. With none, a spreadsheet takes semicolons because of decimal commas."""
    digits = [re.sub(r"[^\d.,]", "", cell) for cell in amounts]
    marks = {
        found[1] for cell in digits if not _AMBIGUOUS.fullmatch(cell) and (found := re.search(r"([.,])\d*$", cell))
    }
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return "," if delimiter == ";" and any("," in cell for cell in digits) else "."


def _entry(number: int, cells: dict[str, str], mark: str | None) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for key, cell in cells.items():
        if key in (*_TEXTS, *_COUNTS):
            entry[key] = re.split(r"[\s,;]+", cell) if key == "names" else cell
            continue
        try:
            entry.setdefault("fees" if key in FEES else "prices", {})[key] = _amount(cell, mark)
        except ValueError as error:
            raise ValueError(f"line {number}: {key}: {error}") from None
    if "model" not in entry and "extends" not in entry:
        raise ValueError(f"line {number}: the row names no model")
    return entry


def _amount(cell: str, mark: str | None) -> object:
    digits = re.sub(r"(?i)^(us\$|usd|\$)|(usd|\$)$", "", cell).strip()
    if _AMBIGUOUS.fullmatch(digits) and digits[-4] != mark:
        raise ValueError(f"{cell!r} can mean two things in this file: write it with two or four decimals, or none")
    return typed_values.number(
        digits.replace(",", ".") if re.fullmatch(r"-?\d*,\d+([eE][-+]?\d+)?", digits) else digits
    )
