"""Trace files, read a request at a time, whatever their packing, encoding and dialect."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar, cast

from spancost.core.types import Span
from spancost.otlp.files.dialects import requests_in
from spancost.otlp.files.json_documents import MAX_REQUEST_BYTES, TOO_LARGE, documents_in
from spancost.otlp.files.other_formats import UnknownFormat, refuse_by_start, unknown
from spancost.otlp.json_codec import Document, spans_of
from spancost.support.compression import DAMAGED, zstd
from spancost.support.errors import ConfigError
from spancost.support.saved_files import GZIP, ZSTD, Eager, as_text_file, encoding_of, unpacked

OnTorn = Callable[[int], None] | None
T = TypeVar("T")


class BadFile(ConfigError):
    """The message names the file, the line and the cause."""


class OtherFile(BadFile):
    """The file holds no traces in any format that we read."""


class CutOff(BadFile):
    """The file ends in the middle of a request, as one does while it is being written. All before that was read."""


class ExportRequest(NamedTuple):
    document: Document
    spans: list[tuple[Document, Span]]


class _Decoded(NamedTuple):
    spans: list[Span]


def read_requests(
    path: str, progress: Callable[[int], None] | None = None, part: range | None = None, on_torn: OnTorn = None
) -> Iterator[ExportRequest]:
    """`-` is standard input. `progress` is told how many of the file's bytes are read. `part` is the bytes to read.

    `on_torn` is told the number of each torn line, which is then no error.
    """
    return _read(path, progress, part, on_torn, json.loads, _requests_of)


def read_spans(
    path: str, progress: Callable[[int], None] | None = None, part: range | None = None, on_torn: OnTorn = None
) -> Iterator[list[Span]]:
    """The spans of each of `read_requests`, in less time."""
    from spancost.otlp.json_typed import usual_spans

    def parse_line(line: str) -> Any:
        return json.loads(line) if (spans := usual_spans(line)) is None else _Decoded(spans)

    def spans_in(document: Any) -> Iterable[list[Span]]:
        if isinstance(document, _Decoded):
            return [document.spans]
        return ([span for _, span in request.spans] for request in _requests_of(document))

    return _read(path, progress, part, on_torn, parse_line, spans_in)


def _requests_of(document: Any) -> Iterator[ExportRequest]:
    return (ExportRequest(request, spans_of(request)) for request in requests_in(document))


def _read(
    path: str,
    progress: Callable[[int], None] | None,
    part: range | None,
    on_torn: OnTorn,
    parse_line: Callable[[str], Any],
    parts_of: Callable[[Any], Iterable[T]],
) -> Iterator[T]:
    place = name = "standard input" if path == "-" else path
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            source = cast("io.BufferedReader[Any]", file)
            if part is not None:
                source.seek(part.start)
                source = io.BufferedReader(Eager(source, len(part)))
            for where, document in _documents(source, on_torn, parse_line):
                place = f"{name}: {where}"
                yield from parts_of(document)
                if progress and file.seekable():
                    progress(file.tell())
                place = name
    except EOFError as error:
        raise CutOff(f"{name}: {error if str(error).startswith('line') else 'the file is cut off'}") from None
    except (OSError, *DAMAGED) as error:
        raise BadFile(f"{name}: {getattr(error, 'strerror', None) or error}") from None
    except (ValueError, RecursionError) as error:
        raise (OtherFile if isinstance(error, UnknownFormat) else BadFile)(f"{place}: {error}") from None


def is_utf8_text(head: bytes) -> bool:
    return not head.startswith((GZIP, ZSTD)) and encoding_of(head) == "utf-8"


def _documents(
    file: "io.BufferedReader[Any]", on_torn: OnTorn, parse_line: Callable[[str], Any]
) -> Iterator[tuple[str, Any]]:
    refuse_by_start(head := (file := unpacked(file)).peek(512)[:512])
    encoding = encoding_of(head)
    if encoding:
        return documents_in(as_text_file(file, encoding), on_torn, parse_line)
    return _messages(file, is_framed=head[0] != 0x0A)


def _messages(file: "io.BufferedReader[Any]", is_framed: bool) -> Iterator[tuple[str, Any]]:
    """One protobuf request, or the Collector's form: protobuf or JSON, each packed or not, after a four-byte length."""
    from spancost.otlp.proto_codec import parse_any_signal, to_json

    number = 0
    while file.peek(1):
        number += 1
        size = int.from_bytes(file.read(4)) if is_framed else MAX_REQUEST_BYTES + 1
        if is_framed and (size > MAX_REQUEST_BYTES or (size and file.peek(1)[:1] not in b"\n{" + ZSTD[:1])):
            raise unknown("neither JSON nor protobuf") if number == 1 else ValueError(f"request {number} is broken")
        body = file.read(size)
        if is_framed and len(body) < size:
            raise EOFError
        if body.startswith(ZSTD):
            body = zstd.ZstdFile(io.BytesIO(body)).read(MAX_REQUEST_BYTES + 1)
        if len(body) > MAX_REQUEST_BYTES:
            raise ValueError(TOO_LARGE)
        yield f"request {number}", json.loads(body) if body[:1] == b"{" else to_json(parse_any_signal(body))
