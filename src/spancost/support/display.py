"""Amounts and other people's text, as they are shown."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

NANOS_PER_USD = 10**9
_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")
_FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)"
# A spreadsheet would take these for a number, a date or a truth value, and show another text. It keeps 123 as it is.
_CHANGED = re.compile(
    r"(?!(0|[1-9]\d{0,10})$)[\s$(]*[.,]?\d[\d\s.,/:-]*(e[+-]?\d+|[%)]|[ap]m)?\s*|true|false"
    rf"|\d\d?[ -]?{_MONTH}([ -]?\d{{2,4}})?|{_MONTH}[ -]?\d{{1,4}}",
    re.IGNORECASE,
)
_JOINERS = "\u200c\u200d"  # some scripts and emoji need them


def usd(amount: float | None) -> str:
    """Cents for large amounts, and four significant digits for small ones."""
    if amount is None:
        return "unknown"
    if amount < 0:
        return f"-{usd(-amount)}"
    if amount >= 1 or amount == 0:
        return f"${amount:,.2f}"
    whole, _, digits = f"{float(f'{amount:.4g}'):.9f}".partition(".")
    return f"${whole}.{digits.rstrip('0').ljust(2, '0')}"


def exact_usd(nanos: int) -> str:
    if nanos < 0:
        return f"-{exact_usd(-nanos)}"
    digits = str(nanos).zfill(10)
    return f"{digits[:-9]}.{digits[-9:-7]}{digits[-7:].rstrip('0')}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def visible(text: str) -> str:
    """With escape codes, line breaks and direction marks spelled out, so that they cannot act."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in _INVISIBLE and each not in _JOINERS else each
        for each in text
    )


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    words: int = 1  # how many columns hold words; the rest hold numbers
    bars: Sequence[float] = ()  # a share from 0 to 1 for each row
    lead: str = ""  # what stands between the title and the rows


def inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    text = visible(text)
    # Where semicolons separate cells, one inside a name would begin a new cell.
    parts = [f"'{part}" if part.lstrip(' "').startswith(_FORMULA_MARKS) else part for part in text.split(";")]
    return ";".join(parts)


def as_text_cell(name: str) -> str:
    """The same for a name, which must also not become a number, as 00123 would."""
    return f"'{visible(name)}" if _CHANGED.fullmatch(name) and not name.startswith(_FORMULA_MARKS) else inert(name)
