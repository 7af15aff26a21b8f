"""Writing calls to the ledger, in batches, off the span path."""

import atexit
import secrets
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import islice

import sqlalchemy as sa

from spancost.ledger.database import Unavailable
from spancost.ledger.opening import ledger_at
from spancost.ledger.rows import Ids, Row, doubts_text, has_row, ids_of, row_of, system_characters
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import logger
from spancost.support.workers import Worker
from spancost.types import Entry, Span

MAX_QUEUE = 50_000
BATCH = 2000
WRITE_SECONDS = 1.0
PATIENCE_SECONDS = 5.0  # how long a flush waits for a database that takes nothing
STALL_SECONDS = 3.0  # less than the 5 that the Collector waits for an answer
_LOG_SECONDS = 60

_open: "set[Ledger]" = set()


class Ledger:
    def __init__(self, location: str) -> None:
        self.database = ledger_at(location)
        self.may_overfill = False  # for a caller that checks `is_full` before each batch
        self._is_closed = False
        self._reset()
        try:
            self.database.prepare()
        except Unavailable as error:
            self._note_failure(error)
        forks.watch(self)
        self._worker = Worker("writing the ledger", self._write_all, WRITE_SECONDS)
        _open.add(self)

    def after_fork(self) -> None:
        """The rows that were waiting are the parent's to write."""
        self._reset()
        self.database.after_fork()
        if helpers := sys.modules.get("multiprocessing.util"):
            # A multiprocessing child skips atexit, and clears its own finalizers just after the fork.
            helpers.register_after_fork(self, lambda _: helpers.Finalize(None, _flush_all, exitpriority=0))

    def add(self, entry: Entry) -> None:
        waiting = len(self._queue)
        if (waiting >= MAX_QUEUE and not self.may_overfill) or self._is_closed:
            with self._progress:
                self.dropped += 1
            return
        if not waiting:
            self._moved_at = time.monotonic()
        self._queue.append((_without_attributes(entry), system_characters(entry.span.attributes)))
        if waiting == BATCH:
            self._worker.wake()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def is_full(self) -> bool:
        return len(self._queue) >= MAX_QUEUE

    @property
    def is_stalled(self) -> bool:
        """Rows wait, and for some seconds the database has taken none."""
        return bool(self._queue) and time.monotonic() - self._moved_at > STALL_SECONDS

    def store(self) -> bool:
        """Wait for the rows so far, unless it is stalled. Callers that wait together share a commit."""
        return self._wait(lambda: self.is_stalled)

    def flush(self, seconds: float) -> bool:
        deadline, attempts = time.monotonic() + seconds, self._attempts

        def gives_up() -> bool:
            now, since = time.monotonic(), self._failing_since
            return now >= deadline or (
                since is not None and now - since > PATIENCE_SECONDS and self._attempts > attempts
            )

        return self._wait(gives_up, min(seconds, 0.1))

    def _wait(self, gives_up: Callable[[], bool], step: float = 0.1) -> bool:
        with self._progress:
            goal = self._done + len(self._queue)
            while self._done < goal and not (self._is_closed or gives_up()):
                self._worker.wake()
                self._progress.wait(step)
            return self._done >= goal

    def close(self) -> None:
        if self._is_closed:
            return
        self.flush(30)
        self._is_closed = True
        self._worker.stop()
        _open.discard(self)
        self.dropped += len(self._queue)
        self._say_dropped(is_last=True)
        self.database.close()

    def _reset(self) -> None:
        self.writer = secrets.token_hex(8)
        self.dropped = self._dropped_said = self._done = self._attempts = 0
        self._queue: deque[tuple[Entry, int | None]] = deque()
        self._progress = threading.Condition()
        self._failing_since: float | None = None
        self._next_log = self._next_drop_log = self._moved_at = 0.0

    def _write_all(self) -> None:
        while (size := min(len(self._queue), BATCH)) and not self._is_closed:
            # One call into C, so that no other thread can append while it is iterated.
            batch = list(islice(self._queue, size))
            try:
                self._write(batch)
            except (Unavailable, ConfigError) as error:
                self._note_failure(error)
                time.sleep(0.05)
                break
            with self._progress:
                for _ in batch:
                    self._queue.popleft()
                self._done += size
                self._failing_since, self._moved_at = None, time.monotonic()
                self._progress.notify_all()
        self._say_dropped(is_last=False)

    def _write(self, batch: list[tuple[Entry, int | None]]) -> None:
        try:
            rows: dict[Ids, tuple[Row, str]] = {}
            taken_back = []
            for entry, system in batch:
                if entry.sign < 0:
                    taken_back.append(ids := ids_of(entry.span.key))
                    rows.pop(ids, None)
                elif has_row(entry):
                    # What another way in priced is no spend of this writer's: budgets learn of it from the ledger.
                    row = row_of(entry, system)
                    rows.setdefault(row[:2], (row, "" if entry.cost.is_written else self.writer))
            replaced = [ids_of(key) for entry, _ in batch for key in entry.replaces]
            repeats = [entry for entry, _ in batch if entry.doubts_first is not None]
            doubted = [(ids_of(each.first), doubts_text(each)) for each in repeats if each.first]
            self.database.write(list(rows.values()), replaced, doubted, taken_back)
        except ConfigError:
            raise
        except (sa.exc.DataError, ArithmeticError, ValueError, TypeError):
            # One row that can never be written must not hold up the rest.
            if len(batch) == 1:
                self.dropped += 1
            else:
                self._write(batch[: len(batch) // 2])
                self._write(batch[len(batch) // 2 :])

    def _note_failure(self, error: Exception) -> None:
        now = time.monotonic()
        self._attempts += 1
        if self._failing_since is None:
            self._failing_since = now
        # Other writers often hold the lock for a moment.
        is_brief = "locked" in str(error) and now - self._failing_since < PATIENCE_SECONDS
        if now >= self._next_log and not is_brief:
            self._next_log = now + _LOG_SECONDS
            logger.warning("The ledger cannot be written. Up to %d rows wait for it. %s", MAX_QUEUE, error)

    def _say_dropped(self, is_last: bool) -> None:
        if self.dropped > self._dropped_said and (is_last or time.monotonic() >= self._next_drop_log):
            self._dropped_said, self._next_drop_log = self.dropped, time.monotonic() + _LOG_SECONDS
            logger.error("%d rows have been dropped, and are not in the ledger %s", self.dropped, self.database.name)


def _without_attributes(entry: Entry) -> Entry:
    """They can be megabytes, and must not wait in the queue."""
    span = entry.span
    bare = Span(span.key, span.parent, span.local_root, "", "", {}, {}, span.start, span.end, span.failed)
    return Entry(
        bare,
        entry.call,
        entry.cost,
        entry.usage,
        entry.owner,
        entry.is_call,
        entry.first,
        entry.replaces,
        entry.doubts_first,
        sign=entry.sign,
    )


@atexit.register
def _flush_all() -> None:
    for ledger in list(_open):
        ledger.flush(30)
