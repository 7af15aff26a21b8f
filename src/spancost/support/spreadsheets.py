"""A table as a spreadsheet saves it, with any of the usual delimiters."""

import csv
import io
from collections.abc import Callable

_DELIMITERS = ",;\t|"
Line = tuple[int, list[str]]  # its number, and its cells


def split_table(text: str, are_headings: Callable[[list[str]], bool]) -> tuple[str, Line, list[Line]] | None:
    """The delimiter, the headings, and the rows below them that are not empty. Above them may stand a title."""
    tables = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}") from None
        lines = [(number, cells) for number, cells in lines if any(cells)]
        for at, (_, cells) in enumerate(lines[:200]):
            if not cells[0].startswith("#") and are_headings([cell for cell in cells if cell]):
                tables.append((delimiter, lines[at], lines[at + 1 :]))
                break
    return min(tables, key=lambda table: table[1][0], default=None)
