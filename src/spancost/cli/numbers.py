"""Options that take numbers as people type them: 9,000, 1.5M, $20."""

from collections.abc import Callable
from typing import Any

import typer

from spancost.support import typed_values
from spancost.support.span_values import MAX_COUNT


def count_option(*names: str, help: str, most: int = MAX_COUNT) -> Any:
    return typer.Option(*names, parser=_parser(typed_values.count, most), metavar="N", help=help, show_default=False)


def usd_option(*, help: str, most: float) -> Any:
    return typer.Option(parser=_parser(typed_values.dollars, most), metavar="USD", help=help, show_default=False)


def _parser(read: Callable[[str, float], float], most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return read(text, most)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parse
