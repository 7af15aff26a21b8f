"""Telling people that a budget crossed a threshold. It is off the span path, and a failing receiver harms nothing."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from spancost.support import forks
from spancost.support.deadlines import flush_all
from spancost.support.logs import logger
from spancost.support.outbox import Claims, Outbox
from spancost.support.posting import post, slack_message


@dataclass(frozen=True, slots=True)
class Alert:
    budget: str
    level: str  # warn, downgrade or block
    key: str  # the project, agent, session, user, trace id or attribute's value; empty for an overall budget
    spent: float
    limit: float
    message: str


class Courier:
    """Each receiver has an outbox, so that one that is slow or down neither delays nor repeats the others' alerts."""

    def __init__(self, budget: str, callback: Callable[[Alert], object] | None, webhook: str | None) -> None:
        self._budget, self._callback, self._webhook = budget, callback, webhook
        self.claims_for: Callable[[str], Claims] = lambda _: Claims()  # with a ledger, one process sends each alert
        self.count: Callable[[str, str], None] | None = None
        self.tell_rules: Callable[[Alert], None] | None = None
        self.outboxes: list[Outbox[Alert]] = []  # made for the first alert
        self._receivers: set[str] = set()  # those that have one
        self.after_fork()
        forks.watch(self)

    def after_fork(self) -> None:
        self._lock = threading.Lock()

    def send(self, identity: str, alert: Alert) -> None:
        with self._lock:
            self.outboxes = self.outboxes + self._new_outboxes()
        for outbox in self.outboxes:
            outbox.add(identity, alert)

    def flush(self, seconds: float) -> bool:
        return flush_all((outbox.flush for outbox in self.outboxes), seconds)

    def say_what_is_left(self) -> None:
        for outbox in self.outboxes:
            outbox.say_what_is_left()

    def redirect(self, budget: str, webhook: str | None) -> None:
        with self._lock:
            self._budget, self._webhook = budget, webhook

    def _new_outboxes(self) -> list[Outbox[Alert]]:
        receivers = {"log": self._announce, "on_alert": self._callback, "webhook": self._webhook and self._post}
        outboxes = []
        for name, deliver in receivers.items():
            if callable(deliver) and name not in self._receivers:
                self._receivers.add(name)
                outboxes.append(outbox := Outbox(f"the {name} of the budget {self._budget!r}", deliver))
                outbox.claims = self.claims_for(name)
        return outboxes

    def _announce(self, alert: Alert) -> None:
        logger.warning("%s", alert.message)
        if self.count:
            self.count(alert.budget, alert.level)
        if self.tell_rules:
            self.tell_rules(alert)

    def _post(self, alert: Alert) -> None:
        if url := self._webhook:  # an edit can have removed it
            post(url, slack_message(alert.message))
