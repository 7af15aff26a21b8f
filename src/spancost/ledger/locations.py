"""Telling a ledger from other sources, with no database library loaded."""

import os
import re

_LIBPQ_KEYWORDS = "host|hostaddr|port|dbname|user|password|passfile|service|sslmode"
_LIBPQ = re.compile(rf"\s*(?=[a-z_]+\s*=)(.*\s)?({_LIBPQ_KEYWORDS})\s*=", re.DOTALL | re.IGNORECASE)


def is_libpq_string(location: str) -> bool:
    """Such as `host=db dbname=costs`. A file with such a name can be given as `./host=...`."""
    return _LIBPQ.match(location) is not None


def is_clickhouse(location: str) -> bool:
    return location.lower().startswith(("clickhouse://", "clickhouses://", "chdb://"))


def is_server(location: str) -> bool:
    """Such a location can hold a password, so no message may repeat it."""
    return "://" in location or is_libpq_string(location)


def is_ledger(source: str) -> bool:
    if is_server(source):
        return True
    if not os.path.isfile(source):  # a pipe can be read only once
        return False
    try:
        with open(source, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False
