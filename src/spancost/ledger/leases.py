"""Setting a part of a budget aside for one process. One account's leases change only under its lock."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from spancost.ledger.connections import patient
from spancost.ledger.database import SUM_SECONDS, Database
from spancost.ledger.rows import NEVER
from spancost.ledger.tables import CALLS, RESERVATIONS

_FOLD_NS = 600 * 10**9


class Account(NamedTuple):
    budget: str
    account: str
    period_start_ns: int
    holder: str  # the ledger's writer
    calls: Sequence[Any]  # what makes a row of another writer count for the account
    unsettled: Any  # what makes it one of those that the holder has not summed yet


class Others(NamedTuple):
    nanos: int  # in their unsettled rows, and left of their leases
    holders: int


def renew(database: Database, account: Account, now_ns: int, expires_ns: int, size: Callable[[Others], int]) -> None:
    """Replace the holder's lease, whose rows so far must all be stored, by one of `size`."""
    lease, identity = (
        RESERVATIONS.c,
        dict(zip(("budget", "account", "period_start_ns", "holder"), account, strict=False)),
    )
    of_account = [lease[name] == identity[name] for name in ("budget", "account")]
    is_over = sa.or_(lease.period_start_ns < account.period_start_ns, lease.expires_ns <= now_ns)
    paid = sa.select(sa.func.coalesce(sa.func.sum(database.counted(is_strict=True)), 0)).where(*account.calls)
    from_lease = paid.where(CALLS.c.writer == lease.holder, CALLS.c.written_ns >= lease.since_ns).scalar_subquery()
    with database.transaction() as connection, patient(connection, SUM_SECONDS):
        database.take_turn(connection, account[:2])
        began = time.time_ns()
        connection.execute(RESERVATIONS.delete().where(*of_account, is_over))
        of_account.append(lease.period_start_ns == account.period_start_ns)
        connection.execute(RESERVATIONS.delete().where(*of_account, lease.holder == account.holder))
        # A dead process's lease must not make each later look at its rows longer.
        is_stale = sa.and_(lease.expires_ns == NEVER, lease.since_ns < began - _FOLD_NS)
        connection.execute(
            RESERVATIONS.update().where(*of_account, is_stale).values(nanos=lease.nanos - from_lease, since_ns=began)
        )
        # Leases first: a row that is stored between the two queries then counts twice, and not never.
        left = [int(nanos) for (nanos,) in connection.execute(sa.select(lease.nanos - from_lease).where(*of_account))]
        spent = int(connection.scalar(paid.where(account.unsettled)) or 0)
        if nanos := size(Others(spent + sum(max(each, 0) for each in left), len(left))):
            row = identity | {"nanos": nanos, "expires_ns": expires_ns, "since_ns": began}
            connection.execute(RESERVATIONS.insert().values(row))
