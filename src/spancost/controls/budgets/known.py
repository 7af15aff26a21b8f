"""Budgets as a command or the dashboard knows them: from a file, and from what processes have noted in a ledger."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from spancost.controls.budgets.limits import Limits
from spancost.controls.budgets.settings import BudgetSettings
from spancost.support import config_files

if TYPE_CHECKING:
    from spancost.ledger.database import Database

_FROM_FILE = "is_from_file"
_SHARES = ("warn_at", "downgrade_at", "block_at")
# The rest can hold secrets, and says nothing of an account's state.
_NOTED = {"limit", "limits", "name", "period", "per", "only", "timezone", "strict", "enforce", *_SHARES}
_ALERTED = {"allow": "within limit", "warn": "near limit", "downgrade": "near limit", "block": "over limit"}


class KnownBudget(NamedTuple):
    identity: str
    settings: BudgetSettings
    limits: Limits
    only_alerts: bool  # nobody can ask it, and it does not enforce

    def state_at(self, level: str) -> str:
        """In words for people. One that only alerts blocks nothing."""
        return _ALERTED[level] if self.only_alerts else level


def identities(budgets: Sequence[BudgetSettings]) -> list[str]:
    """Those that differ only in their limit must be told apart by it."""
    counts = Counter(each.identity for each in budgets)
    return [each.identity if counts[each.identity] == 1 else each.title for each in budgets]


def settings_text(settings: BudgetSettings, is_from_file: bool) -> str:
    fields = settings.model_dump(include=_NOTED, exclude_none=True)
    return json.dumps(dict.fromkeys(_SHARES, "off") | fields | {_FROM_FILE: is_from_file})


def known_budgets(declared: Sequence[BudgetSettings], database: "Database | None") -> list[KnownBudget]:
    """One that is declared in a file takes the place of the ledger's."""
    found = {identity: (each, True) for identity, each in zip(identities(declared), declared, strict=True)}
    changed = {}
    if database:
        from spancost.ledger import budgets as stored

        for identity, text in sorted(stored.noted(database).items()):
            noted = json.loads(text)
            fields = {key: value for key, value in noted.items() if key in _NOTED}
            settings = config_files.validate(fields, BudgetSettings, f"{database.name}: {identity}")
            found.setdefault(identity, (settings, noted.get(_FROM_FILE, False)))
        changed = {identity: stored.limits_since(database, identity, 0)[0] for identity in found}
    return [
        KnownBudget(identity, each, Limits(each, changed.get(identity)), is_from_file and not each.enforce)
        for identity, (each, is_from_file) in found.items()
    ]
