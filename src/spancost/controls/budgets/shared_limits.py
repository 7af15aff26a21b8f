"""Limits that are set while running, on their way to the ledger and from it."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

from spancost.controls.budgets.known import settings_text
from spancost.controls.budgets.settings import BudgetSettings
from spancost.controls.budgets.tracker import Tracker
from spancost.ledger import budgets as stored
from spancost.ledger.database import Database, Unavailable
from spancost.support import forks
from spancost.support.errors import ConfigError
from spancost.support.logs import logger, warn_once
from spancost.support.workers import Worker, within

SECONDS = 1.0
_UNSHARED = "Accounts' limits are not shared with other processes until the ledger allows it. %s"
_LOST = "%d limits that were set for the budget %r have not reached the ledger."


@dataclass(slots=True)
class _Progress:
    identity: str
    version: int = 0
    noted: BudgetSettings | None = None


class SharedLimits:
    def __init__(self, database: Database) -> None:
        self._database, self._exchanging = database, threading.Lock()
        self._followed: dict[Tracker, _Progress] = {}
        forks.watch(self)
        self.worker = Worker("sharing accounts' limits", self.exchange, SECONDS)

    def after_fork(self) -> None:
        self._exchanging = threading.Lock()
        for tracker in self._followed:
            tracker.unsaved_limits = {}  # they are the parent's to store

    def follow(self, trackers: Sequence[Tracker], identities: Sequence[str]) -> None:
        known = self._followed
        self._followed = {
            tracker: known[tracker] if tracker in known and known[tracker].identity == identity else _Progress(identity)
            for tracker, identity in zip(trackers, identities, strict=True)
        }
        self.exchange()

    def exchange(self) -> None:
        with self._exchanging:
            for tracker, progress in self._followed.items():
                try:
                    self._read(tracker, progress)
                    self._write(tracker, progress)
                except (Unavailable, ConfigError) as error:
                    if "lock" not in str(error):
                        warn_once("limits", type(error).__name__, _UNSHARED, error)

    def save(self, seconds: float) -> bool:
        if self._unsaved():
            within(seconds, self.exchange)
        return not self._unsaved()

    def say_what_is_left(self) -> None:
        for tracker in self._unsaved():
            logger.warning(_LOST, len(tracker.unsaved_limits), tracker.name)

    def _unsaved(self) -> list[Tracker]:
        return [tracker for tracker in self._followed if tracker.unsaved_limits]

    def _read(self, tracker: Tracker, progress: _Progress) -> None:
        found, progress.version = stored.limits_since(self._database, progress.identity, progress.version)
        with tracker.lock:
            if others := {key: nanos for key, nanos in found.items() if key not in tracker.unsaved_limits}:
                tracker.change_limits(others)

    def _write(self, tracker: Tracker, progress: _Progress) -> None:
        if progress.noted is not (settings := tracker.settings):
            self._database.prepare()
            stored.note(self._database, progress.identity, settings_text(settings, tracker.is_from_file))
            progress.noted = settings
        with tracker.lock:
            unsaved = dict(tracker.unsaved_limits)
        if unsaved:
            stored.set_limits(self._database, progress.identity, unsaved)
            with tracker.lock:
                tracker.unsaved_limits = dict(tracker.unsaved_limits.items() - unsaved.items())
