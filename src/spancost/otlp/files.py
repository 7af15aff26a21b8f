"""OTLP files, read a request at a time: JSON, JSON Lines or protobuf, gzipped or not."""

import codecs
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any, NamedTuple, cast

from spancost.errors import ConfigError, require
from spancost.otlp.json_codec import Document, in_camel_case, spans_of
from spancost.spans import Span

MAX_REQUEST_BYTES = 256 << 20
_SIGNALS = ("resourceSpans", "resourceMetrics", "resourceLogs")
_TOO_LARGE = f"one request is larger than the limit of {MAX_REQUEST_BYTES >> 20} MiB"


class BadFile(ConfigError):
    """The message names the file, the line and the cause."""


class CutOff(BadFile):
    """The file ends in the middle of a request, as one does while it is being written. All before that was read."""


class Request(NamedTuple):
    document: Document
    spans: list[tuple[Document, Span]]


def read_requests(path: str, progress: Callable[[int], None] | None = None) -> Iterator[Request]:
    """`-` is standard input. `progress` is told how many of the file's bytes are read."""
    name = "standard input" if path == "-" else path
    place = name
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            for where, document in _documents(cast("io.BufferedReader", file), name):
                place = f"{name}: {where}"
                for each in document if isinstance(document, list) else [document]:
                    request = _as_request(each)
                    yield Request(request, spans_of(request))
                if progress and file.seekable():
                    progress(file.tell())
                place = name
    except BadFile:
        raise
    except EOFError:
        raise CutOff(f"{name}: the file is cut off") from None
    except (OSError, zlib.error) as error:
        raise BadFile(f"{name}: {getattr(error, 'strerror', None) or error}") from None
    except (ValueError, RecursionError) as error:
        raise BadFile(f"{place}: {error}") from None


def _as_request(document: Any) -> Document:
    if isinstance(document, dict) and "resource_spans" in document:
        document = in_camel_case(document)
    if not isinstance(document, dict) or (document and document.keys().isdisjoint(_SIGNALS)):
        raise ValueError("not an OTLP request: it has no resourceSpans")
    return document


def _documents(file: "io.BufferedReader[Any]", name: str) -> Iterator[tuple[str, Any]]:
    if file.peek(2)[:2] == b"\x1f\x8b":
        file = io.BufferedReader(_Eager(gzip.GzipFile(fileobj=file)))
    head = file.peek(512)[:512]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-32" if head.startswith(codecs.BOM_UTF32_LE) else "utf-16"
    elif head.startswith((b"{\0", b"\0{\0")):
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    elif re.search(rb"[\0-\x08\x0e-\x19]", head):
        return _protobuf(file, is_framed=head[0] != 0x0A)
    else:
        encoding = "utf-8"
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    return _json(io.TextIOWrapper(io.BufferedReader(_Eager(file)), encoding, errors), name)


class _Eager(io.RawIOBase):
    """Hands over what has come so far, so that a cut-off gzip file loses only its end. It never closes the file."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read1(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _json(text: IO[str], name: str) -> Iterator[tuple[str, Any]]:
    number, has_read_one = 0, False
    while line := text.readline(MAX_REQUEST_BYTES + 1):
        number += 1
        if len(line) > MAX_REQUEST_BYTES:
            raise BadFile(f"{name}: line {number}: {_TOO_LARGE}")
        is_whole = line.endswith("\n")
        if not (line := line.lstrip("\ufeff").strip("\x1a\0")).strip():
            continue
        try:
            document = json.loads(_checked(line, name, number) if is_whole else line)
        except json.JSONDecodeError as error:
            if not is_whole and line.lstrip().startswith(("{", "[")) and error.msg != "Extra data":
                raise CutOff(f"{name}: line {number}: the last line is cut off") from None
            if has_read_one:
                raise BadFile(f"{name}: line {number}: not JSON: {error.msg} (column {error.colno})") from None
            yield from _indented(line + text.read(MAX_REQUEST_BYTES), name, number)
            return
        except RecursionError:
            raise BadFile(f"{name}: line {number}: nested too deeply") from None
        _checked("" if is_whole else line, name, number)
        has_read_one = True
        yield f"line {number}", document


def _indented(text: str, name: str, first_line: int) -> Iterator[tuple[str, Any]]:
    """One or more documents that each span many lines."""
    if len(text) > MAX_REQUEST_BYTES:
        raise BadFile(f"{name}: line {first_line}: {_TOO_LARGE}")
    text = _checked(text, name, first_line)
    start, decoder, line, counted = re.compile(r"[^\s\x1a\0\ufeff]"), json.JSONDecoder(), first_line, 0
    at = 0
    while found := start.search(text, at):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        try:
            document, at = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            place = f"{name}: line {first_line + error.lineno - 1}"
            raise BadFile(f"{place}: not JSON: {error.msg} (column {error.colno})") from None
        except RecursionError:
            raise BadFile(f"{name}: line {line}: nested too deeply") from None
        yield f"line {line}", document


def _checked(text: str, name: str, first_line: int) -> str:
    if not text.isascii() and (found := re.search("[\udc80-\udcff]", text)):
        raise BadFile(
            f"{name}: line {first_line + text.count(chr(10), 0, found.start())}: not UTF-8, which OTLP/JSON must be"
        )
    return text


def _protobuf(file: "io.BufferedReader[Any]", is_framed: bool) -> Iterator[tuple[str, Any]]:
    """One request, or the Collector's form, in which each has its length in four bytes before it."""
    require("opentelemetry.proto", "otlp")
    from spancost.otlp.proto_codec import parse, to_json

    number = 0
    while file.peek(1):
        number += 1
        size = int.from_bytes(file.read(4)) if is_framed else MAX_REQUEST_BYTES + 1
        if is_framed and (size > MAX_REQUEST_BYTES or (size and file.peek(1)[:1] not in (b"\n", b""))):
            raise ValueError(
                "neither JSON nor protobuf, plain or gzipped" if number == 1 else f"request {number} is broken"
            )
        body = file.read(size)
        if len(body) > MAX_REQUEST_BYTES:
            raise ValueError(_TOO_LARGE)
        if is_framed and len(body) < size:
            raise EOFError
        yield f"request {number}", to_json(parse(body))
