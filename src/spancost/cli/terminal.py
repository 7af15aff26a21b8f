"""Printing. Whatever comes from a span or a file is shown as text, never as markup or escape codes."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

from spancost.support.display import Table, visible
from spancost.support.errors import ConfigError

_BAR_WIDTH = 16
_PIPE_WIDTH = 240


def say(text: str = "") -> None:
    print(visible(text))


def complain(text: str) -> None:
    for line in text.split("\n"):
        print(f"spancost: {visible(line)}", file=sys.stderr)


def agrees(question: str) -> bool:
    sys.stdout.flush()
    print(f"{visible(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n"):
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")


class LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(self.format(record))


@contextmanager
def output_to(path: str | None, is_csv: bool, is_data: bool) -> Iterator[None]:
    """What is printed goes to that file, if any. Data is UTF-8, whatever the terminal takes."""
    if not path:
        if is_data and hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        yield
        return
    try:
        # With a byte-order mark, Excel reads the file as UTF-8.
        file = open(path, "w", encoding="utf-8-sig" if is_csv else "utf-8")  # noqa: SIM115
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    with file, redirect_stdout(file):
        yield


def show_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def show(table: Table) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    if table.title and (table.rows or table.note or table.lead):
        console.print(Text(f"\n{visible(table.title)}", style="bold"), soft_wrap=True)
    if table.lead:
        console.print(Text(visible(table.lead)), soft_wrap=True)
    if table.rows:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(table.headings))
        for at, heading in enumerate(table.headings):
            is_word = at < table.words
            grid.add_column(
                Text(visible(heading)), justify="left" if is_word else "right", overflow="fold", no_wrap=not is_word
            )
        has_bars = bool(table.bars) and console.encoding.startswith("utf")
        if has_bars:
            grid.add_column(style="blue")
        for at, row in enumerate(table.rows):
            bar = ["█" * round(table.bars[at] * _BAR_WIDTH)] if has_bars else []
            grid.add_row(*(Text(visible(cell)) for cell in (*row, *bar)))
        console.print(grid)
    if table.note:
        console.print(Text(visible(table.note), style="dim"), soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """On standard error, and only if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=None)
        yield lambda doing, done, total: bar.update(task, description=visible(doing), completed=done, total=total)
