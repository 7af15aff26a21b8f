"""A rule as the budget file states it."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spancost.controls.budgets.restrictions import SCOPES
from spancost.controls.budgets.scopes import OWNERS, SCOPED_KEYS, Scope, is_attribute, refuse_others
from spancost.controls.budgets.settings import BudgetSettings
from spancost.core.catalog.schema import Strict, Text, Usd
from spancost.support import config_files, typed_values
from spancost.support.errors import ConfigError

_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_UNITS |= {"d": 86_400, "day": 86_400, "w": 604_800, "week": 604_800}
# The keys that an event needs, and those that it may have.
_KEYS = {
    "threshold": ((), ("budget", "level")),
    "call_cost": (("above",), ()),
    "trace_cost": (("above",), ()),
    "unpriced_model": ((), ()),
    "spike": ((), ("above", "per", "factor")),
}
_OF_CALLS = (*OWNERS, "provider", "model")


def _seconds(value: object) -> float:
    text = str(typed_values.word(value))
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([a-z]+?)s?", "0s" if text == "0" else text)
    if not (found and found[2] in _UNITS):
        raise ValueError(f"{text[:40]!r} is not a length of time such as 30s, 10min, 2h or 7d")
    return float(found[1]) * _UNITS[found[2]]


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _account(scope: str) -> str:
    if not (is_attribute(scope) or scope in SCOPES):
        raise ValueError(f"should be {', '.join(SCOPES)} or a carried attribute")
    return scope


_WORD, LISTED = BeforeValidator(typed_values.word), BeforeValidator(_listed)
Seconds = Annotated[float, BeforeValidator(_seconds), Field(le=10 * 365 * 86_400)]
Account = Annotated[Scope, AfterValidator(_account)]


class Rule(Strict):
    name: Text
    when: Annotated[Literal["threshold", "call_cost", "trace_cost", "unpriced_model", "spike"], _WORD]
    above: Usd | None = None
    budget: Text | None = None
    level: Annotated[Literal["warn", "downgrade", "block"], _WORD] | None = None
    per: Account | None = None
    factor: Annotated[Usd, Field(gt=1)] | None = None
    only: Annotated[dict[Scope, Annotated[list[Text], LISTED]], SCOPED_KEYS] = Field({})
    cooldown: Seconds = 3600
    do: Annotated[list[Any], LISTED] = Field(min_length=1, max_length=20)

    @model_validator(mode="after")
    def _fits_its_event(self) -> Self:
        refuse_others(self.only, _OF_CALLS, "only")
        needed, allowed = _KEYS[self.when]
        for key in ("above", "budget", "level", "per", "factor"):
            if (is_given := getattr(self, key) is not None) != (key in needed) and key not in allowed:
                raise ValueError(f"{key}: {self.when} {'takes no such key' if is_given else 'needs it'}")
        return self

    @property
    def is_about_calls(self) -> bool:
        """So its events have all that a call has."""
        return self.when not in ("threshold", "spike")

    def knows(self, budgets: Sequence[BudgetSettings]) -> frozenset[str]:
        """Whose spend each of its events is sure to be about, if it is not about calls."""
        if self.when == "threshold":
            scopes = [frozenset(each.scopes) for each in budgets if self.budget in (None, each.title)]
            return frozenset.intersection(*scopes) if scopes else frozenset()
        single = (key for key, values in self.only.items() if len(values) == 1)
        return frozenset(filter(None, (self.per, *single)))


class RuleInFile(NamedTuple):
    rule: Rule
    place: str  # for messages


class _Rules(Strict):
    rules: list[Rule]


def checked(files: Sequence[tuple[str, list[Any]]], budgets: Sequence[BudgetSettings]) -> list[RuleInFile]:
    found: dict[str, RuleInFile] = {}
    for path, entries in files:
        for at, rule in enumerate(config_files.validate({"rules": entries}, _Rules, path).rules):
            placed = RuleInFile(rule, place := f"{path}: rules[{at}] ({rule.name})")
            if found.setdefault(rule.name, placed) is not placed:
                raise ConfigError(f"{place}: name: it is given twice")
            if rule.when == "threshold":
                _check_threshold(placed, budgets)
    return list(found.values())


def _check_threshold(placed: RuleInFile, budgets: Sequence[BudgetSettings]) -> None:
    rule, place = placed
    if not (watched := [each for each in budgets if rule.budget in (None, each.title)]):
        near = typed_values.suggestion(rule.budget or "", [each.title for each in budgets])
        raise ConfigError(
            f"{place}: budget: {f'none is named {rule.budget!r}{near}' if rule.budget else 'there is none'}"
        )
    if rule.level and not any(rule.level in dict(each.thresholds) for each in watched):
        raise ConfigError(f"{place}: level: the budget has {rule.level}_at turned off")
    if unknown := rule.only.keys() - rule.knows(budgets):
        raise ConfigError(f"{place}: only: the budget has no account for each {min(unknown)}")
