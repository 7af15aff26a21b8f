"""Budgets' settings and their accounts' limits, as all processes that share a ledger see them."""

from collections.abc import Mapping

import sqlalchemy as sa

from spancost.ledger.database import Database
from spancost.ledger.rows import storable
from spancost.ledger.tables import BUDGETS, LIMITS
from spancost.support.errors import ConfigError

_IS_LIMIT = LIMITS.c.budget == sa.bindparam("the_budget"), LIMITS.c.account == sa.bindparam("the_account")
_MAX_BUDGETS = 1000


def note(database: Database, budget: str, settings: str) -> None:
    """Where this role may. The budget itself works without."""
    is_it = BUDGETS.c.budget == storable(budget)
    with database.transaction() as connection:
        if _lacking(database, connection, BUDGETS, "SELECT", "INSERT", "DELETE"):
            return
        if connection.scalar(sa.select(BUDGETS.c.settings).where(is_it)) == settings:
            return
    with database.transaction() as connection:
        connection.execute(BUDGETS.delete().where(is_it))
        connection.execute(database.insert(BUDGETS).values(budget=storable(budget), settings=settings))


def noted(database: Database) -> dict[str, str]:
    with database.transaction() as connection:
        if _lacking(database, connection, BUDGETS, "SELECT"):
            return {}
        return {row.budget: row.settings for row in connection.execute(BUDGETS.select().limit(_MAX_BUDGETS))}


def forget(database: Database, budget: str) -> None:
    with database.transaction() as connection:
        connection.execute(BUDGETS.delete().where(BUDGETS.c.budget == storable(budget)))


def set_limits(database: Database, budget: str, limits: Mapping[str, int | None]) -> None:
    budget, limits = storable(budget), {storable(account): nanos for account, nanos in limits.items()}
    database.prepare()
    with database.transaction() as connection:
        database.take_turn(connection, (LIMITS.name, budget))
        if lacking := _lacking(database, connection, LIMITS, "SELECT", "INSERT", "DELETE"):
            raise ConfigError(lacking)
        version = (
            connection.scalar(sa.select(sa.func.max(LIMITS.c.version)).where(LIMITS.c.budget == budget)) or 0
        ) + 1
        keys = [{"the_budget": budget, "the_account": account} for account in limits]
        connection.execute(LIMITS.delete().where(*_IS_LIMIT), keys)
        rows = [{"account": account, "nanos": nanos} for account, nanos in limits.items()]
        connection.execute(LIMITS.insert().values(budget=budget, version=version), rows)


def limits_since(database: Database, budget: str, version: int) -> tuple[dict[str, int | None], int]:
    """Those that were set after that version, and the version now."""
    query = sa.select(LIMITS.c.account, LIMITS.c.nanos, LIMITS.c.version)
    with database.transaction() as connection:
        if not database.has(connection, LIMITS):
            return {}, version
        if lacking := _lacking(database, connection, LIMITS, "SELECT"):
            raise ConfigError(lacking)
        rows = connection.execute(query.where(LIMITS.c.budget == storable(budget), LIMITS.c.version > version)).all()
    return {account: nanos for account, nanos, _ in rows}, max((each for _, _, each in rows), default=version)


def _lacking(database: Database, connection: sa.Connection, table: sa.Table, *privileges: str) -> str:
    if not database.has(connection, table):
        return f"{database.name}: it has an earlier format. As its owner, run `spancost ledger migrate`."
    missing = [each for each in privileges if not database.may(connection, each, table)]
    return f"{database.name}: this role needs {', '.join(missing)} on {table.name}" * bool(missing)


def digest(database: Database) -> list[object]:
    """It changes with any budget's settings or limits."""
    versions = sa.select(LIMITS.c.budget, sa.func.max(LIMITS.c.version)).group_by(LIMITS.c.budget)
    with database.transaction() as connection:
        found = (
            [] if _lacking(database, connection, LIMITS, "SELECT") else sorted(map(tuple, connection.execute(versions)))
        )
    return [found, noted(database)]
