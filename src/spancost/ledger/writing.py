"""One transaction's changes to the calls, in SQLite or PostgreSQL."""

import os
import time
from collections.abc import Collection, Iterator, Sequence
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from spancost.ledger import gateway_rows, results
from spancost.ledger.results import Stored
from spancost.ledger.rows import Ids, Row, RowChange
from spancost.ledger.tables import CALLS, HAS_JOB, META
from spancost.ledger.transactions import Transactions
from spancost.support.logs import warn_once

IS_ROW = (CALLS.c.trace_id == sa.bindparam("the_trace"), CALLS.c.span_id == sa.bindparam("the_span"))
_ids_of = itemgetter("trace_id", "span_id")
_KEYS_LOOKED_UP, _IDS_LOOKED_UP = 50, 1000
LATE_REVISION, LATE_REVISION_NS = "late_revision", 60 * 10**9  # rows settle later than that
_NO_NOTING = "%s: without INSERT and DELETE on spancost_meta, other processes' budgets miss owners that come late."
_NO_DELETING = "%s: this role may not delete rows, so a call's first row stays even if a later span knows more."
_NO_JOINING = "%s: without DELETE on the calls and INSERT on spancost_meta, a call through a gateway can count twice."
_NO_READING = "%s: this role may not read rows, so a result that two processes read can count twice."


class Writing:
    """`fields` are those that the ledger's format has."""

    def __init__(self, ledger: Transactions, connection: sa.Connection, fields: Sequence[str]) -> None:
        self._ledger, self._connection, self._fields = ledger, connection, fields

    def write(self, changes: Sequence[RowChange], writer: str) -> list[Stored]:
        """A row that is there already stays, unless it is outdated and this writer's or nobody's."""
        with_ids = gateway_rows.with_ids([each.row for each in changes if each.row and "gateway" in self._fields])
        gateway_rows.take_turn(self._connection, with_ids)
        stored = self._written_at([key[:2] for each in changes for key in each.outdated], writer)
        if stored and not self._delete(stored):
            changes = [each for each in changes if stored.keys().isdisjoint(key[:2] for key in each.outdated)]
        if stored and min(stored.values()) < time.time_ns() - LATE_REVISION_NS:
            self._note_late_revision()
        now, rows, new_results = time.time_ns(), list[Stored](), list[Stored]()
        for row, outdated, is_own in changes:
            # It keeps its first time, or other processes' budgets could take it for a new call.
            written_ns = min((stored[key[:2]] for key in outdated if key[:2] in stored), default=now)
            rows += [row._asdict() | {"writer": writer * is_own, "written_ns": written_ns}] if row else []
        if "stage" not in self._fields:
            lacking = set(Row._fields) - set(self._fields)
            rows = [{name: row[name] for name in row.keys() - lacking} for row in rows if not results.is_pending(row)]
        elif with_ids:
            rows, new_results = self._settle(rows)
        if rows:  # in one order, two writers of the same rows cannot deadlock
            self._connection.execute(self._ledger.insert(CALLS), sorted(rows, key=_ids_of))
        if with_ids:
            self._join_gateways(with_ids)
        return new_results

    def _note_late_revision(self) -> None:
        """Other processes' budgets have such a row in a sum that they would not read again."""
        ledger, connection = self._ledger, self._connection
        if ledger.may(connection, "INSERT", META) and ledger.may_delete(connection, META):
            connection.execute(META.delete().where(META.c.key == LATE_REVISION))
            connection.execute(ledger.insert(META).values(key=LATE_REVISION, value=os.urandom(8).hex()))
        else:
            warn_once("revision", ledger.name, _NO_NOTING, ledger.name)

    def _settle(self, rows: list[Stored]) -> tuple[list[Stored], list[Stored]]:
        if not self._ledger.may(self._connection, "SELECT", CALLS):
            warn_once("select", self._ledger.name, _NO_READING, self._ledger.name)
            return rows, [row for row in rows if row["stage"]]
        added, removed, new_results = results.settle(rows, self._find)
        if removed and not self._delete(list(map(_ids_of, removed))):
            paid = {row["response_id"] for row in removed if row["cost_nanos"] is not None}
            added = [row for row in added if row["response_id"] not in paid]
        return added, new_results

    def _find(self, column: str, values: Collection[str], stages: Sequence[str]) -> Iterator[Stored]:
        query, listed = CALLS.select().where(CALLS.c.stage.in_(stages), *[HAS_JOB] * (column == "job")), list(values)
        for first in range(0, len(listed), _IDS_LOOKED_UP):
            some = CALLS.c[column].in_(listed[first : first + _IDS_LOOKED_UP])
            yield from (row._asdict() for row in self._connection.execute(query.where(some)))

    def _delete(self, rows: Collection[Ids]) -> bool:
        if may_delete := self._ledger.may_delete(self._connection, CALLS):
            self._connection.execute(CALLS.delete().where(*IS_ROW), [bound_key(ids) for ids in sorted(rows)])
        else:
            warn_once("delete", self._ledger.name, _NO_DELETING, self._ledger.name)
        return may_delete

    def _join_gateways(self, written: list[Row]) -> None:
        ledger, connection = self._ledger, self._connection
        is_noted = gateway_rows.is_noted(connection)
        if not (is_noted or any(row.gateway for row in written)):
            return
        if not (ledger.may_delete(connection, CALLS) and (is_noted or ledger.may(connection, "INSERT", META))):
            warn_once("gateway", ledger.name, _NO_JOINING, ledger.name)
            return
        if not is_noted:
            connection.execute(ledger.insert(META).values(gateway_rows.NOTE))
        for kept, gone in gateway_rows.joins(connection, [row for row in written if not row.stage]):
            connection.execute(CALLS.delete().where(*IS_ROW), [bound_key(_ids_of(each)) for each in (kept, gone)])
            connection.execute(ledger.insert(CALLS), kept)

    def _written_at(self, rows: Sequence[Ids], writer: str) -> dict[Ids, int]:
        """Of those that are stored."""
        found, columns = dict[Ids, int](), CALLS.c
        for first in range(0, len(rows), _KEYS_LOOKED_UP):
            traces, spans = zip(*(some := rows[first : first + _KEYS_LOOKED_UP]), strict=True)
            # SQLite would not use its index for pairs.
            tests = columns.trace_id.in_(traces), columns.span_id.in_(spans), columns.writer.in_((writer, ""))
            query = sa.select(columns.trace_id, columns.span_id, columns.written_ns).where(*tests)
            found |= {(trace, span): ns for trace, span, ns in self._connection.execute(query) if (trace, span) in some}
        return found


def bound_key(row: Sequence[Any]) -> dict[str, str]:
    """The values for `IS_ROW`."""
    return {"the_trace": row[0], "the_span": row[1]}
