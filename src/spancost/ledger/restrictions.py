"""What rules have forbidden, as all processes that share a ledger see it."""

import sqlalchemy as sa

from spancost.ledger.database import Database
from spancost.ledger.rows import Restriction
from spancost.ledger.tables import RESTRICTIONS

MOST = 50_000


def in_force(database: Database, now_ns: int) -> list[Restriction]:
    query = sa.select(*(RESTRICTIONS.c[name] for name in Restriction._fields)).where(RESTRICTIONS.c.until_ns > now_ns)
    with database.transaction() as connection:
        if not database.has(connection, RESTRICTIONS):
            return []
        return list(
            map(Restriction._make, connection.execute(query.order_by(RESTRICTIONS.c.until_ns.desc()).limit(MOST)))
        )


def impose(database: Database, restriction: Restriction, now_ns: int) -> None:
    """It takes the place of one of its kind, unless that lasts longer."""
    stored = RESTRICTIONS.c
    is_same = sa.and_(*(stored[name] == getattr(restriction, name) for name in ("scope", "name", "kind")))
    is_outdone = sa.and_(is_same, stored.until_ns <= restriction.until_ns)
    database.prepare()
    with database.transaction() as connection:
        connection.execute(RESTRICTIONS.delete().where(sa.or_(stored.until_ns <= now_ns, is_outdone)))
        connection.execute(database.insert(RESTRICTIONS).values(restriction._asdict()))


def lift(database: Database, scope: str, name: str) -> None:
    with database.transaction() as connection:
        connection.execute(RESTRICTIONS.delete().where(RESTRICTIONS.c.scope == scope, RESTRICTIONS.c.name == name))
