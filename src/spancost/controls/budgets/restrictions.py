"""What rules have forbidden projects, agents, users and tenants. It is a policy that every budget asks."""

import threading
import time
from typing import TYPE_CHECKING

from spancost.ledger.rows import Restriction, storable
from spancost.plugins import Check, Verdict
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.workers import Worker, within

if TYPE_CHECKING:
    from spancost.ledger.database import Database

SCOPES = ("project", "agent", "user")
_KINDS = {"suspend": "is suspended", "downgrade": "is downgraded", "limit": "is limited to the tiers"}
_MOST = 50_000
_Key = tuple[str, str, str]


class Restrictions:
    def __init__(self, database: "Database | None") -> None:
        self._database = database
        self.in_force: dict[_Key, Restriction] = {}
        self._unsaved: dict[_Key, Restriction] = {}  # with no ledger, all of them
        self.worker = None
        self.after_fork()
        forks.watch(self)
        if database:
            self.exchange()
            self.worker = Worker("sharing restrictions", self.exchange, 1)

    def after_fork(self) -> None:
        self._lock, self._exchanging = threading.Lock(), threading.Lock()

    def decide(self, check: Check) -> Verdict | None:
        now = time.time_ns()
        whose = [*((scope, getattr(check, scope)) for scope in SCOPES), *check.attributes.items()]
        keys = ((scope, storable(name), kind) for kind in _KINDS for scope, name in whose)
        found = [each for key in keys if (each := self.in_force.get(key)) and each.until_ns > now]
        if not found:
            return None
        kinds, limits = {each.kind for each in found}, [set(each.tiers.split(",")) for each in found if each.tiers]
        return Verdict(
            "block" if "suspend" in kinds else "downgrade" if "downgrade" in kinds else "allow",
            ", and ".join(map(in_words, found)),
            tiers=set.intersection(*limits) if limits else None,
        )

    def impose(self, restriction: Restriction) -> None:
        """It holds here at once, and in other processes within two seconds."""
        with self._lock:
            if len(self._unsaved) >= _MOST:
                self._unsaved = {key: each for key, each in self._unsaved.items() if each.until_ns > time.time_ns()}
            known = self.in_force.get(key := restriction[:3])
            if len(self._unsaved) >= _MOST:
                warn_once("restrictions", "", "There are %d restrictions, and no more are imposed.", _MOST)
            elif known is None or known.until_ns <= restriction.until_ns:
                self._unsaved[key] = restriction
                self.in_force = self.in_force | {key: restriction} if self._database else self._unsaved
        if self.worker:
            self.worker.wake()

    def exchange(self) -> None:
        if self._database is None:
            return
        from spancost.ledger import restrictions as stored
        from spancost.ledger.database import Unavailable

        try:
            with self._exchanging:
                for key, restriction in list(self._unsaved.items()):
                    stored.impose(self._database, restriction, time.time_ns())
                    with self._lock:
                        if self._unsaved.get(key) is restriction:
                            del self._unsaved[key]
                found = {each[:3]: each for each in stored.in_force(self._database, time.time_ns())}
                with self._lock:
                    self.in_force = found | self._unsaved
        except (Unavailable, ConfigError) as error:
            if "locked" not in str(error):
                warn_once("restrictions", "ledger", "Restrictions are not shared until the ledger answers. %s", error)

    def save(self, seconds: float) -> None:
        if self._unsaved and self._database:
            within(seconds, self.exchange)

    def close(self) -> None:
        if self.worker:
            self.worker.stop()


def in_words(restriction: Restriction) -> str:
    scope, name, kind, tiers, rule, _ = restriction
    return f"the {scope} {name!r} {_KINDS[kind]}{f' {tiers}' * bool(tiers)} by the rule {rule!r}"
