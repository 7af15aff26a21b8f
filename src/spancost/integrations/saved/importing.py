"""Saved responses and batch result files into a ledger, in bounded memory."""

import io
import os
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, cast

from spancost.core.attribution import Given
from spancost.core.pipeline import Pipeline
from spancost.core.reading.results import as_last, id_for
from spancost.core.types import PART, Change, Owner, RecordSink, Response, Span
from spancost.integrations.clients import own_spans
from spancost.integrations.saved.documents import Documents
from spancost.integrations.saved.responses import ErrorResponse, Told, responses_in
from spancost.ledger.clickhouse import ClickHouse
from spancost.ledger.database import Database, Unavailable
from spancost.ledger.rows import RowChange, row_of
from spancost.support.compression import DAMAGED
from spancost.support.deadlines import Deadline
from spancost.support.saved_files import as_text_file, encoding_of, unpacked

_ROWS = 1000  # in a transaction, for which other writers wait
_PATIENCE_SECONDS = 60
# How the providers name a batch's results: after the batch or the file, or in a folder with the job's id.
_JOB = re.compile(r"(?:^|/)((?:(?:msg)?batch[_-]|file-)[A-Za-z0-9]+)[^/]*$|([^/]+)/[^/]+\.jsonl\.out[^/]*$")
_NO_TEXT = "it is not JSON text. Unpack any archive that is not gzip or zstd"


@dataclass(slots=True)
class Imported:
    responses: int = 0
    booked: int = 0
    nanos: int = 0
    failed: int = 0  # requests, which are not billed
    undated: int = 0
    bad: int = 0
    unpriced: Counter[str] = field(default_factory=Counter)  # by the reason


class Importer(RecordSink):
    """`complain` gets each bad line, with its file and number. `at` is the time for a response that states none."""

    def __init__(
        self,
        pipeline: Pipeline,
        ledger: Database | ClickHouse,
        told: Told,
        owner: Owner,
        complain: Callable[[str], None],
    ) -> None:
        self._pipeline, self._ledger, self._told, self._owner, self._complain = pipeline, ledger, told, owner, complain
        self._rows: list[RowChange] = []
        self._trace = int.from_bytes(os.urandom(8)) << 64  # ids that follow each other are quicker to store
        self.tally = Imported()
        pipeline.sinks[:] = [self]

    def put(self, changes: Sequence[Change]) -> None:
        self._rows += (RowChange(row_of(record), is_own=False) for record, _ in changes if record)

    def add_file(self, path: str, job: str, at: int, progress: Callable[[int], None]) -> None:
        """`-` is standard input. `progress` is told how many of the file's bytes are read."""
        name = "standard input" if path == "-" else path
        named = _JOB.search(os.path.abspath(path).replace(os.sep, "/"))
        job = job or ((named[1] or named[2]) if named else "")
        try:
            with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
                at = at or (time.time_ns() if path == "-" else os.fstat(file.fileno()).st_mtime_ns)
                plain = unpacked(cast("io.BufferedReader[Any]", file))
                if (encoding := encoding_of(plain.peek(512)[:512])) is None:
                    raise OSError(_NO_TEXT)
                documents = Documents(as_text_file(plain, encoding))
                self._add(documents, name, job, at, lambda: progress(file.tell()) if file.seekable() else None)
        except (OSError, EOFError, *DAMAGED) as error:
            self._refuse(f"{name}: {getattr(error, 'strerror', None) or error}")
        self._store()

    def _add(self, documents: Documents, name: str, job: str, at: int, progress: Callable[[], None]) -> None:
        held: Response | None = None  # a batch's line, until it is known whether it is the last
        bad_before = self.tally.bad
        for number, (line, document, problem) in enumerate(documents):
            if number % 200 == 0:
                progress()
            try:
                if problem:
                    raise ValueError(problem)
                found = responses_in(document, job)
            except ErrorResponse:
                found = []
            except ValueError as error:
                self._refuse(f"{name}: line {line}: {error}")
                continue
            self.tally.failed += not found
            for each in found:
                ready: Response | None = each if each.id else each.replace(id=id_for(document, number))
                if each.result and each.result.stage == PART and each.result.job == job:
                    ready, held = held, ready
                if ready:
                    self._book(ready, at)
        if held:
            self._book(as_last(held) if self.tally.bad == bad_before else held, at)

    def _book(self, response: Response, at: int) -> None:
        if response.result and not response.result.time:
            response = response.replace(result=response.result._replace(time=max(at, 1)))
            self.tally.undated += 1
        self.tally.responses += 1
        name, attributes, response = self._told.describe(response, self._pipeline.prices.catalog)
        key, now = (self._trace + self.tally.responses, self.tally.responses), time.time_ns()
        span = Span(key, None, True, own_spans.SCOPE, name, attributes, {}, now, now, False, (), response)
        self._pipeline.book(span, Given(self._owner))
        if len(self._rows) >= _ROWS:
            self._store()

    def _store(self) -> None:
        changes, self._rows, deadline = self._rows, [], Deadline(_PATIENCE_SECONDS)
        while changes:
            try:
                self._count(self._ledger.write(changes))
                return
            except Unavailable:
                if not deadline.left:
                    raise
                time.sleep(0.2)

    def _count(self, added: list[dict[str, Any]]) -> None:
        for row in added:
            self.tally.booked += 1
            self.tally.nanos += row["cost_nanos"] or 0
            if row["cost_nanos"] is None:
                self.tally.unpriced["pending" if row["doubts"] == "pending" else row["status"]] += 1

    def _refuse(self, problem: str) -> None:
        self.tally.bad += 1
        self._complain(problem)
