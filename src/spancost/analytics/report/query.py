"""What a report is asked for: its keys, filters and period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo

from spancost.support.errors import ConfigError
from spancost.support.times import time_of, zone_of
from spancost.support.typed_values import SWITCHES


class Placeholder(str):
    """It stands where a name would. A call can have the same text for its name, and is then told apart by type."""


TOKEN_TYPE = "token_type"
NONE, OTHERS = Placeholder("(none)"), Placeholder("(others)")
HAS_DOUBT = "has_doubt"  # a key only for exact filters

KEYS = ("model", "provider", "project", "agent", "session", "user", "prompt", "prompt_version", "tier")
CALENDAR = {"day": "%Y-%m-%d", "month": "%Y-%m"}
BUILT_IN_KEYS: tuple[str, ...] = (*KEYS, TOKEN_TYPE, *CALENDAR, "status", "source", "service_tier", "doubt", "trace")
BUILT_IN_KEYS += ("estimated", "unpriced")
_IN_LOWER_CASE = ("provider", "tier", "status", "source", "service_tier", "trace", "doubt", "unpriced", TOKEN_TYPE)
_UNIT_DAYS = {"today": 1, "yesterday": 1, "week": 7}
_SYNONYMS = {"price_tier": "tier", "version": "prompt_version", "type": TOKEN_TYPE, "trace_id": "trace"}


@dataclass(slots=True)
class Query:
    zone: tzinfo = UTC
    now: datetime = field(default_factory=lambda: datetime.now(UTC))
    since: datetime | None = None
    until: datetime | None = None
    unit_days: int = 0  # if `since` named a day or a week, which may happen to begin a month too
    by: Sequence[str] = ()  # each a key, or several with commas between them
    where: dict[str, list[str]] = field(default_factory=dict)
    exact: list[tuple[str, str]] = field(default_factory=list)  # all must hold, each as a breakdown shows it
    min_nanos: int = 0
    top: int = 10
    compare: Sequence[str] = ()
    budget: float | None = None
    is_budget_monthly: bool = True

    @property
    def carried_keys(self) -> list[str]:
        keys = [*(key for each in self.by for key in each.split(",")), *self.where, *dict(self.exact)]
        return [key for key in dict.fromkeys(keys) if key not in (*BUILT_IN_KEYS, HAS_DOUBT)]

    def time_of(self, nanos: int) -> datetime:
        return datetime.fromtimestamp(nanos // 10**9, self.zone)


def query_for(timezone: str, since: str | None, until: str | None) -> Query:
    try:
        zone = zone_of(timezone)
    except ValueError as error:
        raise ConfigError(f"--timezone: {error}") from None
    query = Query(zone, now := datetime.now(zone))
    query.since = time_of(since, "--since", now).astimezone(zone) if since else None
    query.unit_days = _UNIT_DAYS.get((since or "").strip().lower().rpartition(" ")[2], 0)
    query.until = time_of(until, "--until", now, is_end=True).astimezone(zone) if until else None
    if query.since and query.until and query.since >= query.until:
        raise ConfigError(
            f"--since ({query.since:%Y-%m-%d %H:%M}) is not before --until ({query.until:%Y-%m-%d %H:%M})"
        )
    return query


def nanos_of(moment: datetime) -> int:
    return round(moment.timestamp() * 10**6) * 1000


def key_of(text: str) -> str:
    """Our keys in any letter case. Anything else is the name of an attribute."""
    key = re.sub(r"[ -]", "_", text.strip().lower())
    key = _SYNONYMS.get(key, key)
    return key if key in BUILT_IN_KEYS else text.strip()


def keys_of(text: str) -> str:
    keys = [key_of(each) for each in text.split(",")]
    if not all(keys) or (TOKEN_TYPE in keys and len(keys) > 1):
        raise ConfigError(f"--by: {text!r} has an empty key, or crosses {TOKEN_TYPE} with another")
    return ",".join(keys)


def filters_of(pairs: Sequence[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key.strip() and equals):
            raise ConfigError(f"--where: {pair!r} is not KEY=VALUE")
        if (key := key_of(key)) == "estimated":
            if value.lower() not in SWITCHES:
                raise ConfigError(f"--where: estimated is yes or no, not {value[:40]!r}")
            value = "yes" if SWITCHES[value.lower()] else "no"
        where.setdefault(key, []).append(value.lower() if key in _IN_LOWER_CASE else value)
    return where
