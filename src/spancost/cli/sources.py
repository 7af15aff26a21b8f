"""The files that a command's arguments stand for."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from spancost.cli.terminal import complain
from spancost.core.catalog.supplies import stamp_of
from spancost.ledger.locations import is_ledger, is_server
from spancost.support.errors import ConfigError

if TYPE_CHECKING:
    from spancost.analytics.bills.charges import Bill


def expand(arguments: Iterable[str], may_be_empty: bool = False) -> list[str]:
    """With each folder and pattern replaced by its files. Windows' shells and quotes leave patterns to us."""
    sources: list[str] = []
    for argument in arguments:
        is_pattern = glob.has_magic(argument) and not (is_server(argument) or os.path.exists(argument))
        paths = sorted(glob.glob(os.path.expanduser(argument), recursive=True)) if is_pattern else [argument]
        found = [file for path in paths for file in (_traces_under(path) if os.path.isdir(path) else [path])]
        if not found and not (may_be_empty and any(map(os.path.isdir, paths))):
            raise ConfigError(f"{argument}: {'no file matches' if is_pattern else 'the folder has no trace files'}")
        sources += dict.fromkeys(found)
    return sources


def check_output(output: str | None, sources: Sequence[str]) -> None:
    if (
        output
        and os.path.exists(output)
        and any(os.path.exists(each) and os.path.samefile(each, output) for each in sources)
    ):
        raise ConfigError(f"--output: {output} is one of the sources")


def _traces_under(folder: str) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (os.path.join(parent, name) for name in sorted(names) if not name.startswith(".")):
            if os.path.isfile(path) and _is_trace_file(path, stamp_of(path)):
                yield path


@lru_cache(50_000)
def _is_trace_file(path: str, stamp: object) -> bool:
    """A dashboard looks through its folders each second. It need only open, and warn of, the files that change."""
    if reason := _why_no_trace(path):
        complain(f"warning: skipped {reason}")
    return not reason


def with_bills(sources: Sequence[str], bills: Sequence[str]) -> "tuple[list[str], list[Bill]]":
    """The sources, and the bills as read. After `--bill a.csv b.csv`, the second has come as a source."""
    from spancost.analytics.bills.reader import read_bill

    read = [read_bill(path) for path in dict.fromkeys(path for each in bills for path in _files_of(each))]
    rest = list(sources)
    while bills and len(rest) > 1 and os.path.isfile(rest[-1]) and not is_ledger(rest[-1]) and _why_no_trace(rest[-1]):
        read.append(read_bill(rest.pop()))
    return rest, read


def _files_of(argument: str) -> list[str]:
    if os.path.isdir(argument):
        argument = os.path.join(glob.escape(argument), "**", "*")
    elif os.path.exists(argument):
        return [argument]
    return sorted(filter(os.path.isfile, glob.glob(os.path.expanduser(argument), recursive=True))) or [argument]


def _why_no_trace(path: str) -> str:
    from spancost.otlp.files.reader import BadFile, OtherFile, read_requests

    with suppress(BadFile):  # a trace file that is broken gets its message when it is read
        try:
            next(read_requests(path, on_torn=lambda _: None), None)
        except OtherFile as error:
            return str(error).partition(". ")[0]
    return ""
