"""A location to the ledger of its kind."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from spancost.ledger.locations import is_clickhouse
from spancost.support.errors import ConfigError, require

if TYPE_CHECKING:
    from spancost.ledger.clickhouse import ClickHouse
    from spancost.ledger.database import Database


def ledger_at(location: str, must_exist: bool = False) -> "Database | ClickHouse":
    require("sqlalchemy", "clickhouse" if is_clickhouse(location) else "ledger")
    from spancost.ledger.clickhouse import ClickHouse
    from spancost.ledger.database import Database

    return ClickHouse(location) if is_clickhouse(location) else Database(location, must_exist)


@contextmanager
def opened(location: str, must_exist: bool = True) -> "Iterator[Database | ClickHouse]":
    """For a command, which cannot wait for a database that is down."""
    with closing(ledger_at(location, must_exist)) as ledger, without_waiting():
        yield ledger


@contextmanager
def without_waiting() -> Iterator[None]:
    from spancost.ledger.database import Unavailable

    try:
        yield
    except Unavailable as error:
        raise ConfigError(str(error)) from None


def with_transactions(ledger: "Database | ClickHouse", refusal: str) -> "Database":
    from spancost.ledger.database import Database

    if not isinstance(ledger, Database):
        raise ConfigError(f"{ledger.name}: a ClickHouse ledger {refusal}")
    return ledger
