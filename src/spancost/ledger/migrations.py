"""The history of the ledger's format. To change the format, add to the end of the list."""

from collections.abc import Mapping
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.schema import CreateColumn, CreateIndex, CreateTable

from spancost.ledger.connections import QUERY_SECONDS, patient
from spancost.ledger.rows import Row
from spancost.ledger.tables import ALERTS, BUDGETS, CALLS, LIMITS, META, RESERVATIONS, RESTRICTIONS, RESULT_INDEXES
from spancost.support.errors import ConfigError

_SCHEMA_LOCK = 0x5350414E  # any number that all processes agree on


class Migration(NamedTuple):
    """It only adds, and rewrites no row. So a process of the release before can go on writing."""

    name: str
    format: int
    tables: tuple[sa.Table, ...] = ()
    columns: tuple[str, ...] = ()  # of the calls
    indexes: tuple[sa.Index, ...] = ()  # on those


MIGRATIONS = (
    Migration("first_tables", 1, tables=(META, CALLS, ALERTS)),
    Migration("doubts_and_steps", 2, columns=("response_id", "place", "steps", "doubts")),
    Migration("leases_and_restrictions", 2, tables=(RESERVATIONS, RESTRICTIONS)),
    Migration("whole_calls", 3, columns=("span_name", "host", "call_facts", "line_items", "revision")),
    Migration("estimates_of_unknown_costs", 3, columns=("estimate_nanos", "reserved_nanos")),
    Migration("gateways", 3, columns=("gateway",)),
    Migration("samples", 3, columns=("sampling_threshold",)),
    Migration("results_by_id", 3, columns=("stage", "job"), indexes=RESULT_INDEXES),
    Migration("budgets_and_limits", 3, tables=(BUDGETS, LIMITS)),
)
FORMAT = MIGRATIONS[-1].format
OLD_FORMAT = "The ledger stays in an earlier format, which keeps less. As its owner, run `spancost ledger migrate`. %s"


def pending(noted: Mapping[str, str], ledger: str) -> list[Migration]:
    """From what a ledger notes of itself. Before format 3, that is only its version."""
    version = noted.get("version", "0")
    if version not in map(str, range(FORMAT + 1)):
        raise ConfigError(
            f"{ledger}: the ledger has format version {version[:20]}, and this release reads up to {FORMAT}:"
            " upgrade spancost"
        )
    if "migrations" in noted:
        return [each for each in MIGRATIONS if each.name not in noted["migrations"].split(",")]
    return [each for each in MIGRATIONS if each.format > int(version)]


def fields_without(migrations: list[Migration]) -> tuple[str, ...]:
    return tuple(name for name in Row._fields if all(name not in each.columns for each in migrations))


def noted_in(connection: sa.Connection) -> dict[str, str]:
    has_notes = sa.inspect(connection).has_table(META.name)
    return {note.key: note.value for note in connection.execute(META.select())} if has_notes else {}


def migrate(connection: sa.Connection, ledger: str) -> None:
    """In one transaction, and by one process at a time."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA journal_mode=WAL")  # so that readers never wait for a writer
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
    for migration in pending(noted_in(connection), ledger):
        for table in migration.tables:
            connection.execute(CreateTable(table, if_not_exists=True))
            for index in table.indexes:
                connection.execute(CreateIndex(index, if_not_exists=True))
        present = {column["name"] for column in sa.inspect(connection).get_columns(CALLS.name)}
        for column in (CALLS.c[name] for name in migration.columns if name not in present):
            connection.exec_driver_sql(f"ALTER TABLE {CALLS.name} ADD {CreateColumn(column).compile(connection)}")
        with patient(connection, QUERY_SECONDS):
            for index in migration.indexes:
                connection.execute(CreateIndex(index, if_not_exists=True))
    notes = {"version": str(FORMAT), "migrations": ",".join(each.name for each in MIGRATIONS)}
    connection.execute(META.delete().where(META.c.key.in_(notes)))
    connection.execute(META.insert(), [{"key": key, "value": value} for key, value in notes.items()])
