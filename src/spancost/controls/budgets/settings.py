"""A budget's settings, whether they come from Python or from a file."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spancost.controls.budgets.scopes import OWNERS, SCOPED_KEYS, Scope, refuse_others
from spancost.core.catalog.schema import Name, Strict, Text, Usd
from spancost.core.types import PriceTier
from spancost.support import typed_values
from spancost.support.display import usd
from spancost.support.span_values import as_text
from spancost.support.times import zone_of

MAX_LIMITS = 1_000_000
MAX_OWN_USD = 10**9  # so that an account's limit fits 64 bits
_PERIODS = {"hourly": "hour", "daily": "day", "monthly": "month", "all": None}


def _period(value: object) -> object:
    word = typed_values.word(value)
    return _PERIODS.get(word, word) if isinstance(word, str) else word


def _share(value: object) -> object:
    if typed_values.word(value) in ("off", "never"):
        return None
    if (
        isinstance(value, str)
        and value.strip().endswith("%")
        and isinstance(percent := typed_values.percent(value), float)
    ):
        return percent / 100
    share = value if value is None else typed_values.number(value)
    if isinstance(share, int | float) and share > 2:
        raise ValueError(f"{share:g} is {share * 100:g}% of the limit: write a share such as 0.8, or 80%")
    return share


def _by_account(data: object) -> object:
    if not isinstance(data, Mapping):
        return data
    limits = {account_key(key): usd for key, usd in data.items() if usd is not None}
    if len(limits) < sum(usd is not None for usd in data.values()):
        raise ValueError("an account is given twice")
    return limits


def account_key(name: object) -> str:
    """As a call's owner is read."""
    if isinstance(name, bool) or not isinstance(name, str | int | UUID):
        raise ValueError(f"{name!r} is not an account's name")
    return as_text(str(name))


def _zone(name: str) -> str:
    zone_of(name)
    return name


def _url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", text):
        raise ValueError("not an http:// or https:// URL")  # its text is a secret
    return text


Tier = Annotated[PriceTier, BeforeValidator(typed_values.word)]
Url = Annotated[str, AfterValidator(_url)]
Share = Annotated[Annotated[float, Field(gt=0, allow_inf_nan=False)] | None, BeforeValidator(_share)]


class BudgetSettings(Strict):
    limit: Annotated[Usd, Field(le=1e12)]
    limits: Annotated[dict[str, Annotated[Usd, Field(le=MAX_OWN_USD)]], BeforeValidator(_by_account)] = Field(
        {}, max_length=MAX_LIMITS, repr=False
    )
    name: Text | None = None
    period: Annotated[Literal["hour", "day", "month"] | None, BeforeValidator(_period)] = None
    per: Scope | None = None
    only: Annotated[dict[Scope, Text], SCOPED_KEYS] = Field({})
    warn_at: Share = 0.8
    downgrade_at: Share = 0.9
    block_at: Share = 1.0
    downgrades: dict[Name, Text] | None = None
    tiers: list[Tier] | None = None
    unknown_models: Annotated[Literal["allow", "warn", "block"], BeforeValidator(typed_values.word)] = "warn"
    timezone: Annotated[Text, AfterValidator(_zone)] = "UTC"
    webhook: Url | None = Field(None, repr=False)
    strict: bool = False
    enforce: bool = False
    policies: list[Any] = Field([], max_length=20)

    @property
    def title(self) -> str:
        return self.name or f"{usd(self.limit)} {self._coverage}".strip()

    @property
    def identity(self) -> str:
        """Its accounts' limits are stored under this, so that they outlast a change of the default."""
        return self.name or self._coverage or "overall"

    @property
    def _coverage(self) -> str:
        parts = (f"per {each}" for each in (self.per, self.period) if each)
        return " ".join((*parts, *(f"for {value}" for value in self.only.values())))

    @property
    def thresholds(self) -> list[tuple[str, float]]:
        named = {"warn": self.warn_at, "downgrade": self.downgrade_at, "block": self.block_at}
        return [(level, share) for level, share in named.items() if share is not None]

    @property
    def account_field(self) -> str:
        """The field or attribute of a record that names its account. Empty for an overall budget."""
        return "trace_id" if self.per == "trace" else self.per or ""

    @property
    def scopes(self) -> list[str]:
        return [*filter(None, (self.per, *self.only))]

    def counts_as(self, other: "BudgetSettings") -> bool:
        """Whether it has the same accounts, with the same spend. A strict budget's leases go by its title."""
        one, two = (
            (each.period, each.timezone, each.per, each.only, each.strict and each.title) for each in (self, other)
        )
        return one == two

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        refuse_others(filter(None, [self.per]), (*OWNERS, "trace"), "per")
        refuse_others(self.only, OWNERS, "only")
        if self.limits and not self.per:
            raise ValueError("limits: it needs `per`, which says what the accounts are")
        for (level, share), (later, later_share) in pairwise(self.thresholds):
            if share > later_share:
                raise ValueError(f"{level}_at ({share:g}) must not be above {later}_at ({later_share:g})")
        if self.strict and not (self.block_at and self.block_at <= 1):
            raise ValueError("strict: it needs a block_at of 1 or less")
        return self


class BudgetFile(Strict):
    version: Annotated[Literal[1], BeforeValidator(typed_values.format_version)] = 1
    budgets: list[BudgetSettings] = Field([], max_length=1000)
    rules: list[Any] = Field([], max_length=1000)  # `rules` checks them

    @model_validator(mode="after")
    def _has_something(self) -> Self:
        if not self.model_fields_set & {"budgets", "rules"}:
            raise ValueError("there are neither budgets nor rules")
        return self
