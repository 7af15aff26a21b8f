"""Trace files that grow. What is appended to a whole request is itself a file of the same kind."""

import os
import stat
import zlib
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from functools import cache, partial
from typing import BinaryIO, NamedTuple

from spancost.analytics.dashboard.following.looking import StartOver
from spancost.analytics.report.sources import Progress, quietly
from spancost.core.types import Span
from spancost.otlp.files.reader import BadFile, CutOff, is_utf8_text, read_spans
from spancost.otlp.files.torn_lines import TornLines

_HEAD_BYTES = 4  # so few do not yet show the format
_SAMPLE_BYTES = 4096
_STEP_BYTES = 1 << 16


class _Read(NamedTuple):
    size: int = 0
    modified_ns: int = 0
    sample: int = 0  # of its first and last bytes
    resume_at: int = 0
    warnings: Sequence[str] = ()
    torn: TornLines = TornLines()


class GrowingFiles:
    def __init__(self) -> None:
        self._read: dict[tuple[int, int], _Read] = {}  # by device and inode, so that a rotated file is known again

    @property
    def warnings(self) -> list[str]:
        return [warning for each in self._read.values() for warning in each.warnings]

    def new_spans(self, paths: Iterable[str], progress: Progress = quietly) -> Iterator[list[Span]]:
        """A request at a time. Some may have come before."""
        try:
            found = {(status.st_dev, status.st_ino): (path, status) for path in paths for status in [os.stat(path)]}
            if self._read.keys() - found.keys():
                raise StartOver
            for identity, (path, status) in found.items():
                if stat.S_ISREG(status.st_mode):
                    yield from self._appended(identity, path, status, progress)
                elif identity not in self._read:  # a pipe can be read only once
                    yield from read_spans(path, on_torn=(torn := TornLines()).add)
                    self._read[identity] = _Read(warnings=torn.warnings(path))
        except OSError as error:
            raise BadFile(f"{error.filename}: {error.strerror}") from None

    def _appended(
        self, identity: tuple[int, int], path: str, now: os.stat_result, progress: Progress
    ) -> Iterator[list[Span]]:
        before, doing = self._read.get(identity, _Read()), f"Reading {os.path.basename(path)}"
        if (now.st_size, now.st_mtime_ns) == (before.size, before.modified_ns):
            return
        with open(path, "rb") as file:
            if before.size and (now.st_size <= before.size or _sample(file, before.size) != before.sample):
                raise StartOver
            sample, part = _sample(file, now.st_size), range(before.resume_at, now.st_size)
            if len(part) <= _HEAD_BYTES and part.start:
                return
            torn, cut_off, lines_before = deepcopy(before.torn), [], cache(partial(_lines_before, file, part.start))
            try:
                yield from read_spans(
                    path,
                    lambda done: progress(doing, done, now.st_size),
                    part,
                    lambda number: torn.add(lines_before() + number),
                )
            except CutOff:
                cut_off = [f"{path}: its end is cut off; the rest is used"]
            resume_at = _where_to_resume(file, part, is_cut_off=bool(cut_off))
        self._read[identity] = _Read(
            now.st_size, now.st_mtime_ns, sample, resume_at, cut_off + torn.warnings(path), torn
        )


def _lines_before(file: BinaryIO, stop: int) -> int:
    return sum(_bytes_at(file, at, min(at + _STEP_BYTES, stop)).count(b"\n") for at in range(0, stop, _STEP_BYTES))


def _bytes_at(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def _sample(file: BinaryIO, size: int) -> int:
    length = min(size, _SAMPLE_BYTES)
    return zlib.crc32(_bytes_at(file, 0, length) + _bytes_at(file, size - length, size))


def _where_to_resume(file: BinaryIO, part: range, is_cut_off: bool) -> int:
    """At the end, or at the last document if it may go on. Among a program's output, an indented one always may."""
    if not is_utf8_text(_bytes_at(file, 0, 512)):
        return part.start if is_cut_off else part.stop
    last = part.start
    for stop in range(part.stop, part.start, -_STEP_BYTES):
        start = max(stop - _STEP_BYTES - 1, part.start)
        if (found := _bytes_at(file, start, stop).rfind(b"\n{")) >= 0:
            last = start + found + 1
            break
    is_indented = _bytes_at(file, last, min(last + 3, part.stop)).split(b"\n")[0].strip() == b"{"
    return last if is_cut_off or is_indented else part.stop
