"""Transactions on SQLite or PostgreSQL, with time limits, and errors that say whether to try again."""

import os
import re
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from spancost.ledger.connections import BUSY_SECONDS, SILENCE_SECONDS, connect, identity_of
from spancost.support.errors import ConfigError

# What a database says when the configuration is wrong, and waiting would not help.
_PERMANENT = re.compile(
    "unable to open|not a database|readonly database|authentication failed|no password|does not exist|permission denied"
    "|invalid .*(option|value)|pg_hba|must be owner"
)
# With the second, a client that is frozen within a transaction does not keep its locks.
_SET_LIMITS = (
    "SELECT set_config('lock_timeout', '2s', true), set_config('idle_in_transaction_session_timeout', '15s', true)"
)

# SQLite keeps its locks' state in the process, so a child that was forked during a transaction could never write.
_sqlite_in_use = threading.Lock()
_held_for_fork = threading.local()


def _before_fork() -> None:
    _held_for_fork.value = _sqlite_in_use.acquire(timeout=2 * BUSY_SECONDS)


def _after_fork_in_parent() -> None:
    if _held_for_fork.value:
        _sqlite_in_use.release()


def _after_fork_in_child() -> None:
    global _sqlite_in_use
    _sqlite_in_use = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)


class Unavailable(Exception):
    """The database is locked, full or down."""


class Transactions:
    """Raises `ConfigError` where waiting would not help, and `Unavailable` where it might."""

    def __init__(self, location: str) -> None:
        self._engine, self.name = connect(location)
        self.identity = identity_of(self._engine, location)
        self.is_sqlite = self._engine.dialect.name == "sqlite"
        self._is_ready = False  # its tables are known to be there
        self._tables: set[str] = set()

    def after_fork(self) -> None:
        self._engine.dispose(close=False)  # the sockets are still the parent's

    def close(self) -> None:
        self._engine.dispose()

    def may_delete(self, connection: sa.Connection, table: sa.Table) -> bool:
        return self.may(connection, "DELETE", table)

    def may(self, connection: sa.Connection, privilege: str, table: sa.Table) -> bool:
        return self.is_sqlite or bool(connection.scalar(sa.select(sa.func.has_table_privilege(table.name, privilege))))

    def insert(self, table: sa.Table) -> Any:
        return (sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)).on_conflict_do_nothing()

    def has(self, connection: sa.Connection, table: sa.Table) -> bool:
        """A ledger that stays in an earlier format lacks some."""
        if table.name not in self._tables and sa.inspect(connection).has_table(table.name):
            self._tables.add(table.name)
        return table.name in self._tables

    def take_turn(self, connection: sa.Connection, subject: object) -> None:
        """Before anything else in a transaction. Those with one subject then run one after another."""
        if self.is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(ascii(subject).encode()))))

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with self._translating(), self._turn() if self.is_sqlite else nullcontext(), self._engine.begin() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(_SET_LIMITS)
            yield connection

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if not (lock := _sqlite_in_use).acquire(timeout=SILENCE_SECONDS):
            raise Unavailable(f"{self.name}: locked by another thread")
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DataError:
            raise
        except sa.exc.SQLAlchemyError as error:
            self._is_ready = False
            # The driver's own message has no statement, and so none of the rows' values.
            cause = " ".join(str(getattr(error, "orig", None) or type(error).__name__).split())[:300]
            raise (ConfigError if _PERMANENT.search(cause) else Unavailable)(f"{self.name}: {cause}") from None
