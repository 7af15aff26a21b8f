"""The JSON documents in a text file: one on each line, or indented, or among a program's other output."""

import json
import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from spancost.otlp.files.other_formats import unknown
from spancost.otlp.files.torn_lines import begins_request, is_torn_start, written_after
from spancost.support.json_errors import describe

MAX_REQUEST_BYTES = 256 << 20
TOO_LARGE = f"one request is larger than the limit of {MAX_REQUEST_BYTES >> 20} MiB"
_LOOKED_AHEAD = 4  # lines
_CONSOLE_SPAN = re.compile(r'^\{\n    "name": .*\n    "context": \{', re.MULTILINE)
_NEXT_IN_CONSOLE = re.compile(r'^\{(?=\n    "name": .*\n    "context")', re.MULTILINE)
_NEXT = re.compile(r"[^\s\x1a\0\ufeff]")


def documents_in(
    text: IO[str], on_torn: Callable[[int], None] | None, parse_line: Callable[[str], Any]
) -> Iterator[tuple[str, Any]]:
    """Each with its place. Raises ValueError, which names the line, or EOFError if the last one is cut off.

    With `on_torn`, a line that is no JSON is skipped, and its number is told. `parse_line` fails as `json.loads` does.
    """
    number, is_by_line, ahead = 0, False, list[str]()
    while line := ahead.pop(0) if ahead else text.readline(MAX_REQUEST_BYTES + 1):
        number += 1
        if len(line) > MAX_REQUEST_BYTES:
            raise ValueError(f"line {number}: {TOO_LARGE}")
        is_whole = line.endswith("\n")
        if not (line := line.lstrip("\ufeff").strip("\x1a\0")).strip():
            continue
        try:
            document = parse_line(line)
        except json.JSONDecodeError as error:
            if not is_whole and _is_cut_off(error):
                raise EOFError(f"line {number}: the last line is cut off") from None
            if on_torn and not is_by_line:
                ahead = [each for _ in range(_LOOKED_AHEAD) if (each := text.readline(MAX_REQUEST_BYTES + 1))]
                is_alone = not ahead and begins_request(line) and _is_cut_off(error)
                is_by_line = is_alone or is_torn_start(line, ahead)
            if not is_by_line:
                yield from _indented(line + "".join(ahead) + text.read(MAX_REQUEST_BYTES), number)
                return
            if not on_torn:
                _checked(line, number)
                raise ValueError(describe(error, number)) from None
            on_torn(number)
            if (document := written_after(line)) is None:
                continue
        except RecursionError:
            raise ValueError(f"line {number}: nested too deeply") from None
        else:
            _checked(line, number)
        is_by_line = True
        yield f"line {number}", document


def _is_cut_off(error: json.JSONDecodeError) -> bool:
    is_typo = re.match(r",?\s*[]}]|/[/*]", error.doc[error.pos :]) or error.msg == "Extra data"
    return error.doc.lstrip().startswith(("{", "[")) and not is_typo


def _indented(text: str, first_line: int) -> Iterator[tuple[str, Any]]:
    """One or more documents that each span many lines."""
    if len(text) > MAX_REQUEST_BYTES:
        raise ValueError(f"line {first_line}: {TOO_LARGE}")
    # ConsoleSpanExporter shares standard output with whatever else the program prints.
    is_console = _CONSOLE_SPAN.search(text) is not None
    text, start = (text, _NEXT_IN_CONSOLE) if is_console else (_checked(text, first_line), _NEXT)
    decoder, line, counted, at = json.JSONDecoder(), first_line, 0, 0
    while found := start.search(text, at):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        try:
            document, at = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            if is_console and "\n}" not in text[error.pos :]:
                raise EOFError(f"line {line}: the last span is cut off") from None
            is_text = not at and found[0] not in "{[/"
            raise (unknown if is_text else ValueError)(describe(error, first_line)) from None
        except RecursionError:
            raise ValueError(f"line {line}: nested too deeply") from None
        yield f"line {line}", document


def _checked(text: str, first_line: int) -> str:
    if not text.isascii() and (found := re.search("[\udc80-\udcff]", text)):
        line = first_line + text.count("\n", 0, found.start())
        raise ValueError(f"line {line}: not UTF-8, which OTLP/JSON must be")
    return text
