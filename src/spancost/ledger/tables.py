"""The ledger's tables in today's format. docs/ledger.md describes them."""

from typing import Any, get_type_hints

import sqlalchemy as sa

from spancost.ledger.rows import Row

_TYPES: dict[object, Any] = {str: sa.Text, bool: sa.Boolean, int: sa.BigInteger, int | None: sa.BigInteger}

_DEFAULTS = {name: str(value) for name, value in Row._field_defaults.items()}
_tables = sa.MetaData()
META = sa.Table("spancost_meta", _tables, sa.Column("key", sa.Text, primary_key=True), sa.Column("value", sa.Text))
CALLS = sa.Table(
    "spancost_calls",
    _tables,
    *(
        # With a default, a process of the release before can go on writing.
        sa.Column(name, _TYPES[kind], nullable=kind == int | None, server_default=_DEFAULTS.get(name))
        for name, kind in get_type_hints(Row).items()
    ),
    sa.Column("writer", sa.Text, nullable=False),
    sa.Column("written_ns", sa.BigInteger, nullable=False),
    sa.PrimaryKeyConstraint("trace_id", "span_id"),
    sa.Index("spancost_calls_start", "start_ns"),
    sa.Index("spancost_calls_written", "written_ns"),
    sqlite_with_rowid=False,
)
HAS_JOB = CALLS.c.job != sa.literal_column("''")  # with a parameter in its place, the index would not be used
RESULT_INDEXES = (
    sa.Index("spancost_calls_response", CALLS.c.stage, CALLS.c.response_id),
    sa.Index("spancost_calls_job", CALLS.c.job, CALLS.c.stage, sqlite_where=HAS_JOB, postgresql_where=HAS_JOB),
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
# The settings with which a budget last ran, for the commands and the dashboard.
BUDGETS = sa.Table(
    "spancost_budgets",
    _tables,
    sa.Column("budget", sa.Text, primary_key=True),
    sa.Column("settings", sa.Text, nullable=False),
)
# An account's limit that was set while running. It is null once that is taken back.
LIMITS = sa.Table(
    "spancost_limits",
    _tables,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("budget", "account")),
    sa.Column("nanos", sa.BigInteger),
    sa.Column("version", sa.BigInteger, nullable=False),  # it rises with each change to the budget's limits
    sa.Index("spancost_limits_version", "budget", "version"),
)
