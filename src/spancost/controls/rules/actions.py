"""A rule's `do` as objects, and our own actions that restrict."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from spancost.controls.budgets.scopes import value_in
from spancost.controls.budgets.settings import BudgetSettings, Tier
from spancost.controls.rules.notifiers import NOTIFIERS, Own
from spancost.controls.rules.schema import LISTED, Account, RuleInFile, Seconds
from spancost.ledger.rows import NEVER, Restriction, storable
from spancost.plugins import Action, Event
from spancost.plugins.loading import ACTIONS, VARIABLE, load, named
from spancost.support import config_files, typed_values
from spancost.support.errors import ConfigError
from spancost.support.outbox import Undelivered


class Suspend(Own):
    kind: ClassVar[str] = "suspend"
    scope: Account
    seconds: Annotated[Seconds, Field(gt=0)] | None = Field(None, alias="for")
    _impose: Callable[[Restriction], None]

    def run(self, event: Event) -> None:
        if not (name := value_in(event, self.scope)):
            raise Undelivered(f"the call has no {self.scope}")
        until = NEVER if self.seconds is None else time.time_ns() + round(self.seconds * 10**9)
        tiers = ",".join(getattr(self, "tiers", ()))
        self._impose(Restriction(self.scope, storable(name), self.kind, tiers, storable(event.rule), until))


class Downgrade(Suspend):
    kind = "downgrade"


class Limit(Suspend):
    kind = "limit"
    tiers: Annotated[list[Tier], LISTED] = Field(min_length=1)


_RESTRICTING: dict[str, type[Own]] = {each.kind: each for each in (Suspend, Downgrade, Limit)}
_OWN = NOTIFIERS | _RESTRICTING


def names_of(placed: RuleInFile) -> list[str]:
    return [found[0] if (found := named(each)) else "" for each in placed.rule.do]


def actions_of(
    placed: RuleInFile, budgets: Sequence[BudgetSettings], only_restricting: bool = False
) -> Iterator[tuple[str, Action]]:
    """Each with its name. Those that restrict need no secret, and must still be told where to impose."""
    own = {name: partial(_made, name) for name in _OWN}
    for at, (name, given) in enumerate(zip(names_of(placed), placed.rule.do, strict=True)):
        place = f"{placed.place}: do[{at}]"
        if only_restricting and name.lower() not in _RESTRICTING:
            continue
        for key, value in (named(given) or ("", {}))[1].items():
            is_secret = name.lower() in _OWN and typed_values.word(key) in _OWN[name.lower()].secrets
            if is_secret and not VARIABLE.search(str(value)):
                raise ConfigError(
                    f"{place}: {name}: {key} is a secret, so write a variable's name, as in ${{MY_SECRET}}"
                )
        action = load(ACTIONS, given, place, own)
        if isinstance(action, Suspend) and not (
            placed.rule.is_about_calls or action.scope in placed.rule.knows(budgets)
        ):
            raise ConfigError(f"{place}: {name}: the event is not about one {action.scope}. Use per: {action.scope}.")
        yield name, action


def _made(name: str, /, **settings: Any) -> Own:
    return config_files.validate(settings, _OWN[name], name)
