"""Mark-ups by account and model, from a small CSV or YAML file."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spancost.core.catalog.schema import Name, Strict, Text
from spancost.support import config_files, typed_values
from spancost.support.bounded import Memo
from spancost.support.display import as_text_cell
from spancost.support.spreadsheets import split_table

PARTS = 10**6  # a mark-up is so many parts of the cost, which leaves a percentage four decimals
_ANY = ("", "*")
_HEADINGS = {
    **dict.fromkeys(("account", "tenant", "customer"), "account"),
    **dict.fromkeys(("markup", "markuppercent", "markuppct"), "markup"),
    **{name: name for name in ("model", "version")},
}
_SUMS = ("total", "totals", "sum", "average")
_MAX_LISTED = 5


def parts_of(percent: object) -> int:
    text = str(typed_values.word(percent)).removesuffix("%").strip()
    is_decimal_comma = re.fullmatch(r"[-+]?\d*,(\d\d?|\d{4})", text)
    number = Decimal(str(typed_values.number(text.replace(",", ".") if is_decimal_comma else text)))
    if text.startswith("$") or not -100 <= number <= 100_000 or (parts := number * PARTS / 100) != int(parts):
        raise ValueError(f"{str(percent)[:40]!r} is not a percentage from -100 to 100,000, with at most four decimals")
    return int(parts)


def may_be_a_share(percent: object) -> bool:
    return 0 < abs(parts_of(percent)) < PARTS // 100 and "%" not in str(percent)


def _markup(value: object) -> int:
    if may_be_a_share(value):  # a spreadsheet keeps 20% as 0.2, and can save it so
        raise ValueError(f"{value!r} can mean two things: write {value}% or {parts_of(value) / 100:g}%")
    return parts_of(value)


class Markup(Strict):
    account: Text | None = None
    model: Name | None = None
    markup: Annotated[int, BeforeValidator(_markup)]


class MarkupFile(Strict):
    version: Annotated[Literal[1], BeforeValidator(typed_values.format_version)] = 1
    markups: list[Markup] = Field(max_length=1_000_000)

    @model_validator(mode="after")
    def _has_no_repeats(self) -> Self:
        seen: dict[tuple[str, str], int] = {}
        for each in self.markups:
            if seen.setdefault(key := _key_of(each), each.markup) != each.markup:
                raise ValueError(
                    f"there are two mark-ups for {' with '.join(map(repr, filter(None, key))) or 'everyone'}"
                )
        return self


def _key_of(entry: Markup) -> tuple[str, str]:
    account, model = ("" if each in (None, *_ANY) else str(each) for each in (entry.account, entry.model))
    return account, model


class Markups:
    """An account's own entries come before those for everyone. Of each, one for the model comes before one for all."""

    def __init__(self, entries: Sequence[Markup], default: int | None) -> None:
        self._by_account: dict[str, dict[str, int]] = {"": {}}
        for entry in entries:
            account, model = _key_of(entry)
            self._by_account.setdefault(account, {})[model] = entry.markup
        everyone = self._by_account[""]
        everyone[""] = everyone.get("", 0) if default is None else default
        self._usual: Memo[str, int] = Memo(lambda model: _for_model(everyone, model) or 0, 4096)
        self._used: set[str] = set()
        self._loosely = {_loose(name): name for name in self._by_account if name}
        self.near_misses: dict[str, str] = {}  # an entry's account, and the one that has calls

    def of_account(self, account: str) -> Memo[str, int]:
        """By model."""
        if len(self._by_account) == 1 or not account:
            return self._usual
        if (own := self._by_account.get(name := str(typed_values.text(account)))) is None:
            if (near := self._loosely.get(_loose(account))) is not None:
                self.near_misses[near] = account
            return self._usual
        self._used.add(name)
        return Memo(lambda model: self._usual[model] if (found := _for_model(own, model)) is None else found, 4096)

    def unused(self, accounts: Iterator[str], models: Sequence[str]) -> list[str]:
        """In words, the entries that no call of the month has. One may be misspelt."""
        for account in accounts if len(self._by_account) > 1 else ():
            self.of_account(account)
        idle = [name for name in self._by_account if name and name not in self._used]
        said = [
            f"{name!r} has no calls, but {self.near_misses[name]!r} has" for name in idle if name in self.near_misses
        ]
        patterns = dict.fromkeys(pattern for own in self._by_account.values() for pattern in own if pattern)
        others = [name for name in idle if name not in self.near_misses]
        others += [each for each in patterns if all(_for_model({each: 0}, model) is None for model in models)]
        more = f", and {len(others) - _MAX_LISTED:,} more" * (len(others) > _MAX_LISTED)
        return said + [f"no call has {', '.join(map(repr, others[:_MAX_LISTED]))}{more}"] * bool(others)


def _for_model(markups: dict[str, int], model: str) -> int | None:
    """Its very name comes first, and then the first pattern that fits."""
    names = (model.lower(), model.lower().partition("/")[2])
    exact = (markups[name] for name in names if name and name in markups)
    fitting = (parts for each, parts in markups.items() if each and any(fnmatchcase(name, each) for name in names))
    return next(exact, next(fitting, markups.get("")))


def _loose(account: str) -> str:
    """Without what a person or a spreadsheet easily changes."""
    return re.sub(r"[\W_]", "", account.casefold()).lstrip("0")


def read_markups(path: str, key: str, warnings: list[str]) -> list[Markup]:
    return config_files.load(path, MarkupFile, warnings, partial(_read_table, key)).markups


def _read_table(key: str, text: str) -> dict[str, Any]:
    known = _HEADINGS | {_plain(key): "account"}
    if (
        table := split_table(text, lambda cells: "markup" in map(known.get, map(_plain, cells)) and len(cells) > 1)
    ) is None:
        raise ValueError("no row has the headings, such as: account,model,markup")
    _, (first, headings), rows = table
    columns = [known.get(_plain(heading), "") for heading in headings]
    for heading, column in zip(headings, columns, strict=True):
        if column and columns.count(column) > 1:
            raise ValueError(f"line {first}: two columns name the {column}")
        if not column and (near := typed_values.suggestion(_plain(heading), ("account", "model", "tenant", key))):
            raise ValueError(f"line {first}: the column {heading[:60]!r} is unknown{near}")
    if "account" not in columns and "model" not in columns:
        raise ValueError(f"line {first}: no column is named account, {key} or model")
    document: dict[str, Any] = {"markups": []}
    for number, cells in rows:
        entry = {column: cell for column, cell in zip(columns, cells, strict=False) if column and cell}
        if cells == headings or ("markup" not in entry and (cells[0].startswith("#") or cells[0].lower() in _SUMS)):
            continue
        if any(cell for heading, cell in zip([*headings, *[""] * len(cells)], cells, strict=False) if not heading):
            raise ValueError(f"line {number}: a cell is under no heading. Is there a decimal comma without quotes?")
        document["version"] = entry.pop("version", document.get("version", 1))
        if (account := entry.get("account", "")).startswith("'") and as_text_cell(account[1:]) == account:
            entry["account"] = account[1:]  # as our own CSV has it
        config_files.validate(entry, Markup, f"line {number}")
        document["markups"].append(entry)
    return document


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", str(typed_values.word(heading)))
