"""The ledger in SQLite or PostgreSQL."""

import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import starmap
from typing import Any

import sqlalchemy as sa

from spancost.core.types import OWNER_KEYS, PENDING_STAGES
from spancost.ledger.connections import QUERY_SECONDS, patient
from spancost.ledger.migrations import MIGRATIONS, OLD_FORMAT, Migration, fields_without, migrate, noted_in, pending
from spancost.ledger.results import Stored
from spancost.ledger.rows import Row, RowChange, compact, storable
from spancost.ledger.tables import ALERTS, CALLS, META
from spancost.ledger.transactions import Transactions
from spancost.ledger.transactions import Unavailable as Unavailable
from spancost.ledger.writing import IS_ROW, LATE_REVISION, Writing, bound_key
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once

_STEP = 5000
_OWNER_COLUMNS = {name: name for name in ("project", "agent", "session", "user", "trace_id")}
_OWNER_COLUMNS |= {key: column for column, key in OWNER_KEYS.items()}
# The first release stored NULs and halves of surrogate pairs, for which PostgreSQL refuses the whole JSON.
_NOT_TEXT = r"(?<=\\)(u0000|ud[89ab]..(?!\\ud[c-f])|(?<!ud[89ab]..\\)ud[c-f]..)"
SUM_SECONDS = 60  # for a budget's sum over its period


class Database(Transactions):
    def __init__(self, location: str, must_exist: bool = False) -> None:
        super().__init__(location)
        self._fields: Sequence[str] = Row._fields  # those that the ledger's format has
        if self.is_sqlite and must_exist and not os.path.exists(self.name):
            raise ConfigError(f"{self.name}: No such file or directory")

    def prepare(self, may_stay_old: bool = True) -> None:
        """Create the tables, or bring those of an earlier format up to date."""
        if self._is_ready:
            return
        try:
            with self.transaction() as connection:
                if self._pending(connection):
                    migrate(connection, self.name)
            self._fields = Row._fields
        except ConfigError as error:
            # A role that may only insert could write the earlier format, and still can.
            is_refused = re.search("must be owner|permission denied", str(error))
            if not (may_stay_old and is_refused and self._fields != Row._fields):
                raise
            warn_once("ledger", self.name, OLD_FORMAT, error)
        self._is_ready = True

    def write(self, changes: Sequence[RowChange], writer: str = "") -> list[Stored]:
        """Returns the results that are new to it."""
        self.prepare()
        with self.transaction() as connection:
            return Writing(self, connection, self._fields).write(changes, writer)

    @property
    def is_pending(self) -> sa.ColumnElement[bool]:
        return CALLS.c.stage.in_(PENDING_STAGES) if "stage" in self._fields else sa.false()

    def count(self, since_ns: int = 0) -> int:
        with self._reading() as connection:
            return connection.scalar(sa.select(sa.func.count()).where(CALLS.c.start_ns >= since_ns)) or 0

    def fields(self) -> Sequence[str]:
        """Those that the ledger's format has."""
        with self._reading():
            return self._fields

    def libpq_string(self) -> str:
        """It has the password, so it is never shown."""
        from psycopg.conninfo import make_conninfo

        with self._reading() as connection:
            driver: Any = connection.connection.driver_connection
            return make_conninfo(driver.info.dsn, password=driver.info.password or None)

    def digest(self, since_ns: int = 0, before_ns: int = 2**63 - 1) -> tuple[int, ...]:
        """Of the rows written in a period: how many there are, their cost, their doubts and their revisions."""
        with self._reading() as connection:
            written = CALLS.c.written_ns if since_ns else CALLS.c.written_ns + 0
            query = self._digests().where(written >= since_ns, written < before_ns)
            return tuple(int(each or 0) for each in connection.execute(query).one())

    def trace_digests(self, since_ns: int, most: int) -> set[tuple[Any, ...]]:
        """The same for each trace, with its id last."""
        with self._reading() as connection:
            trace = CALLS.c.trace_id + ""  # or SQLite would walk the whole table, which is in that order
            query = self._digests().add_columns(trace).where(CALLS.c.written_ns >= since_ns).group_by(sa.text("5"))
            return set(map(tuple, connection.execute(query.limit(most))))

    def read_traces(self, traces: Sequence[str]) -> list[Row]:
        with self._reading() as connection:
            return sorted(starmap(Row, connection.execute(self._select().where(CALLS.c.trace_id.in_(traces)))))

    def read(self, since_ns: int = 0) -> Iterator[Row]:
        """In order of trace id and span id, without holding them all."""
        with self._reading() as connection:
            query = self._select().order_by(CALLS.c.trace_id, CALLS.c.span_id)
            # Adding zero keeps the planner from using the time index, after which it would have to sort.
            result = connection.execution_options(yield_per=2000).execute(query.where(CALLS.c.start_ns + 0 >= since_ns))
            yield from starmap(Row, result)

    def counted(self, is_strict: bool) -> sa.ColumnElement[int]:
        """What a row comes to for a budget."""
        self.prepare()
        cost, unknown = sa.func.coalesce(CALLS.c.cost_nanos, 0), "reserved_nanos" if is_strict else "estimate_nanos"
        return cost + CALLS.c[unknown] if unknown in self._fields else cost

    def value_of(self, name: str) -> sa.ColumnElement[str]:
        """A column that says whose a call is, or else the carried attribute of that name."""
        if column := _OWNER_COLUMNS.get(name):
            return CALLS.c[column]
        text, name = CALLS.c.attributes, storable(name)
        if not self.is_sqlite:
            cleaned = sa.func.replace(text, "\\\\", "\\u005c").regexp_replace(_NOT_TEXT, "ufffd", "g")
            valid = sa.case((sa.func.strpos(text, "\\u") > 0, cleaned), else_=text)
            return sa.func.coalesce(sa.func.json_extract_path_text(sa.cast(valid, sa.JSON), name), "")
        if compact(name) == f'"{name}"':
            return sa.func.coalesce(sa.func.json_extract(text, f'$."{name}"'), "")
        pairs = sa.func.json_each(text).table_valued("key", "value")  # a path cannot name a key that has escapes
        return sa.func.coalesce(sa.select(pairs.c.value).where(pairs.c.key == name).scalar_subquery(), "")

    def spend(self, by: str | None, where: Sequence[Any], most: int, is_strict: bool) -> dict[str, int]:
        """Nanodollars for each value of a column or an attribute, for the biggest spenders."""
        total = sa.func.sum(counted := self.counted(is_strict))
        query = sa.select(self.value_of(by) if by else sa.literal(""), total).where(counted > 0, *where)
        if by:
            query = query.group_by(sa.text("1")).order_by(total.desc()).limit(most)
        with self.transaction() as connection, patient(connection, SUM_SECONDS):
            return {key: int(nanos) for key, nanos in connection.execute(query) if nanos}

    def late_revision(self) -> str:
        """It changes whenever a row is replaced long after it was first written."""
        self.prepare()
        with self.transaction() as connection:
            return connection.scalar(sa.select(META.c.value).where(META.c.key == LATE_REVISION)) or ""

    def claim(self, alert: str, seconds: float) -> bool:
        """True for the first process that asks, and again for the first that asks so many seconds later."""
        self.prepare()
        with self.transaction() as connection:
            is_old = ALERTS.c.sent_ns <= time.time_ns() - round(seconds * 10**9)
            connection.execute(ALERTS.delete().where(ALERTS.c.id == alert, is_old))
            insert = self.insert(ALERTS).values(id=alert, sent_ns=time.time_ns()).returning(ALERTS.c.id)
            return connection.execute(insert).first() is not None

    def prune(self, before_ns: int, copy: "Database | None" = None) -> int:
        """In small steps, so that writers get their turn. Each step's rows are in the copy before they go."""
        removed = 0
        while True:
            with self._reading() as connection:
                whole = self._select().add_columns(CALLS.c.writer, CALLS.c.written_ns)
                rows = connection.execute(whole.where(CALLS.c.start_ns < before_ns).limit(_STEP)).all()
            if rows and copy:
                with copy.transaction() as connection:
                    connection.execute(copy.insert(CALLS), [row._asdict() for row in rows])
            with self.transaction() as connection:
                if not rows:
                    connection.execute(ALERTS.delete().where(ALERTS.c.sent_ns < before_ns))
                    return removed
                connection.execute(CALLS.delete().where(*IS_ROW), [bound_key(row) for row in rows])
            removed += len(rows)

    def rewrite(self, change: Callable[[Row], Row | None]) -> int:
        """Replace each row for which `change` gives another, in small steps. Returns how many there were."""
        keys, last, changed = (CALLS.c.trace_id, CALLS.c.span_id), ("", ""), 0
        while True:
            with self._reading() as connection:
                query = self._select().where(sa.tuple_(*keys) > last).order_by(*keys).limit(_STEP)
                rows = list(starmap(Row, connection.execute(query)))
            if not rows:
                return changed
            if values := [self._stored(new) | bound_key(new) for new in map(change, rows) if new]:
                with self.transaction() as connection:
                    connection.execute(CALLS.update().where(*IS_ROW), values)
            last, changed = rows[-1][:2], changed + len(values)

    def _pending(self, connection: sa.Connection) -> list[Migration]:
        migrations = pending(noted := noted_in(connection), self.name)
        self._fields = fields_without(migrations) if noted else Row._fields
        return migrations

    def _digests(self) -> Any:
        doubted = sa.func.count(sa.func.nullif(CALLS.c.doubts, "")) if "doubts" in self._fields else sa.literal(0)
        revisions = sa.func.sum(CALLS.c.revision) if "revision" in self._fields else sa.literal(0)
        return sa.select(sa.func.count(), sa.func.sum(CALLS.c.cost_nanos), doubted, revisions)

    def _stored(self, row: Row) -> dict[str, Any]:
        return dict(zip(self._fields, row, strict=False))  # later formats' fields come last

    def _select(self) -> sa.Select[Any]:
        return sa.select(*(CALLS.c[name] for name in self._fields))

    @contextmanager
    def _reading(self) -> Iterator[sa.Connection]:
        with self._translating(), self._engine.connect() as connection:
            if self._pending(connection) == list(MIGRATIONS):
                raise ConfigError(f"{self.name}: the database has no spancost ledger")
            with patient(connection, QUERY_SECONDS):
                yield connection
