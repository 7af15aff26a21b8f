"""The ledger's tables, and the way from each earlier format to this one. docs/ledger.md describes them."""

from typing import Any, get_type_hints

import sqlalchemy as sa
from sqlalchemy.schema import CreateColumn, CreateIndex, CreateTable

from spancost.ledger.rows import Row

VERSION = 2
FIELDS = {1: Row._fields[: Row._fields.index("response_id")], 2: Row._fields}  # by format
_SCHEMA_LOCK = 0x5350414E  # any number that all processes agree on
_TYPES: dict[object, Any] = {str: sa.Text, bool: sa.Boolean, int: sa.BigInteger, int | None: sa.BigInteger}

_tables = sa.MetaData()
META = sa.Table("spancost_meta", _tables, sa.Column("key", sa.Text, primary_key=True), sa.Column("value", sa.Text))
CALLS = sa.Table(
    "spancost_calls",
    _tables,
    *(
        # With a default, a process of the release before can go on writing.
        sa.Column(name, _TYPES[kind], nullable=kind == int | None, server_default=Row._field_defaults.get(name))
        for name, kind in get_type_hints(Row).items()
    ),
    sa.Column("writer", sa.Text, nullable=False),
    sa.Column("written_ns", sa.BigInteger, nullable=False),
    sa.PrimaryKeyConstraint("trace_id", "span_id"),
    sa.Index("spancost_calls_start", "start_ns"),
    sa.Index("spancost_calls_written", "written_ns"),
    sqlite_with_rowid=False,
)
ALERTS = sa.Table(
    "spancost_alerts", _tables, sa.Column("id", sa.Text, primary_key=True), sa.Column("sent_ns", sa.BigInteger)
)
# A part of a budget that one process has set aside, until it gives it back or the time runs out.
RESERVATIONS = sa.Table(
    "spancost_reservations",
    _tables,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("budget", "account", "holder")),
    sa.Column("period_start_ns", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("nanos", sa.BigInteger, nullable=False),
    sa.Column("expires_ns", sa.BigInteger, nullable=False),
    # The holder's rows that were written from this time on are paid from `nanos`.
    sa.Column("since_ns", sa.BigInteger, nullable=False, server_default="0"),
)
# What a rule has forbidden a project, an agent or a user.
RESTRICTIONS = sa.Table(
    "spancost_restrictions",
    _tables,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("scope", "name", "kind")),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("tiers", "rule")),
    sa.Column("until_ns", sa.BigInteger, nullable=False),
)


def stated_version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(META.name):
        return None
    version: str | None = connection.scalar(sa.select(META.c.value).where(META.c.key == "version"))
    return version


def has_all_tables(connection: sa.Connection) -> bool:
    return all(map(sa.inspect(connection).has_table, _tables.tables))


def bring_up_to_date(connection: sa.Connection) -> None:
    """Add the tables and columns that are missing, in one transaction. No row is rewritten, so it is quick."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA journal_mode=WAL")  # so that readers never wait for a writer
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
    for table in _tables.tables.values():
        connection.execute(CreateTable(table, if_not_exists=True))
        present = {column["name"] for column in sa.inspect(connection).get_columns(table.name)}
        for column in (each for each in table.columns if each.name not in present):
            connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD {CreateColumn(column).compile(connection)}")
        for index in table.indexes:
            connection.execute(CreateIndex(index, if_not_exists=True))
    connection.execute(META.delete().where(META.c.key == "version"))
    connection.execute(META.insert().values(key="version", value=str(VERSION)))
