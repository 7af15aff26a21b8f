"""The one schema of built-in and users' definitions, and of the price file."""

import datetime
import difflib
import re
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from spancost.core.catalog.definitions import Definition
from spancost.core.catalog.providers import canonical
from spancost.core.catalog.tiers import served_tier
from spancost.core.usage_types import FEES, TOKEN_TYPES
from spancost.support import typed_values

MAX_RATE = 100_000
_CUSTOM_TYPE = r"(input|output)_[a-z][a-z0-9_]{0,39}"
_NOT_TYPES = ("token", "price", "cost", "per_", "mtok", "rate", "cache")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TOKENIZER = r"^(tiktoken:\S+|hf:.+|chars:\d+(\.\d+)?)$"


def _token_types(prices: dict[str, float]) -> dict[str, float]:
    for name in prices:
        if name in FEES:
            raise ValueError(f"{name!r} is charged per use: put it under fees, in USD each")
        if name in ("input_reasoning", "output_reasoning", "input_text", "output_text") or (
            name not in TOKEN_TYPES and not re.fullmatch(_CUSTOM_TYPE, name)
        ):
            raise ValueError(
                f"{name!r} is not a token type{typed_values.suggestion(name, TOKEN_TYPES)}"
                " (a custom type is written input_<type> or output_<type>)"
            )
        if name not in TOKEN_TYPES and (name.partition("_")[2].startswith(_NOT_TYPES) or _is_near_miss(name)):
            raise ValueError(
                f"{name!r} looks like a typo, not a custom type{typed_values.suggestion(name, TOKEN_TYPES)}"
            )
    return prices


def _fee_names(fees: dict[str, float]) -> dict[str, float]:
    for name in fees:
        if name not in FEES:
            raise ValueError(f"{name!r} is not a fee{typed_values.suggestion(name, FEES)} (known: {', '.join(FEES)})")
    return fees


def _is_near_miss(name: str) -> bool:
    return bool(difflib.get_close_matches(name, TOKEN_TYPES, n=1, cutoff=0.88))


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return text


def _hours(value: object) -> str:
    found = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)\s*", str(value))
    if not found or max(int(found[1]) * 60 + int(found[2]), int(found[3]) * 60 + int(found[4])) > 1440:
        raise ValueError(f"{value!r} is not a span of UTC time such as 16:30-00:30")
    return f"{int(found[1]) % 24:02}:{found[2]}-{int(found[3]) % 24:02}:{found[4]}"


def _weekday(value: object) -> object:
    short = str(value).strip().lower()[:3]
    return _WEEKDAYS.index(short) + 1 if short in _WEEKDAYS else value


def _tier(text: str) -> str:
    if not (tier := served_tier(text)):
        raise ValueError("the standard tier's rates are the definition's own prices: leave service_tier out")
    return tier


def _rates_schema(names: tuple[str, ...], custom: str | None) -> WithJsonSchema:
    rate = {"type": "number", "minimum": 0, "maximum": MAX_RATE}
    schema = {"type": "object", "properties": dict.fromkeys(names, rate), "additionalProperties": False}
    return WithJsonSchema(schema | {"patternProperties": {f"^{custom}$": rate}} if custom else schema)


Text = Annotated[str, BeforeValidator(typed_values.text), Field(min_length=1, max_length=300)]
Name = Annotated[Text, AfterValidator(str.lower)]
Provider = Annotated[Text, AfterValidator(canonical), BeforeValidator(typed_values.word)]
Usd = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(typed_values.number)]
Rate = Annotated[Usd, Field(le=MAX_RATE)]
Count = Annotated[int, Field(ge=0, le=10**10), BeforeValidator(typed_values.whole_number)]
Day = Annotated[datetime.date, BeforeValidator(typed_values.day)]
Percent = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(typed_values.percent)]
Factor = Annotated[float, Field(ge=0, le=1000, allow_inf_nan=False)]
TokenPrices = Annotated[
    dict[str, Rate],
    BeforeValidator(typed_values.lower_keys),
    AfterValidator(_token_types),
    _rates_schema(TOKEN_TYPES, _CUSTOM_TYPE),
]
Fees = Annotated[
    dict[str, Rate],
    BeforeValidator(typed_values.lower_keys),
    AfterValidator(_fee_names),
    _rates_schema(FEES, None),
]


class Strict(BaseModel):
    """Refuses unknown keys by name, and takes keys in any letter case."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        data = typed_values.lower_keys(data)
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in known:
                raise ValueError(
                    f"unknown key {key[:60]!r}{typed_values.suggestion(key, known)} (known: {', '.join(known)})"
                )
        return {key: value for key, value in data.items() if value is not None}

    def plain(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


class RuleEntry(Strict):
    """Rates that replace the definition's while all the rule's conditions hold. Later rules overlay earlier ones."""

    start: Day | None = Field(None, alias="from", description="First day, in UTC.")
    before: Day | None = Field(None, description="First day on which the rule no longer holds, in UTC.")
    hours: Annotated[str, BeforeValidator(_hours)] | None = Field(None, description="UTC, such as 16:30-00:30.")
    weekdays: list[Annotated[int, Field(ge=1, le=7), BeforeValidator(_weekday)]] = Field([], description="1 is Monday.")
    above: Count | None = Field(None, description="Holds for a request with more input tokens, cached ones included.")
    service_tier: Annotated[Text, AfterValidator(_tier)] | None = Field(None, description="The tier that was served.")
    prices: TokenPrices = Field({}, description="USD per million tokens.")
    fees: Fees = Field({}, description="USD per use, or per unit.")
    times: Factor | dict[str, Factor] | None = Field(None, description="A multiple of the plain prices, or of each.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.prices or self.fees) and self.times in (None, {}):
            raise ValueError("a rule needs prices or fees, or times")
        if not self.plain().keys() - {"prices", "fees", "times"}:
            raise ValueError("a rule needs a condition: from, before, hours, weekdays, above or service_tier")
        if self.start and self.before and self.start >= self.before:
            raise ValueError(f"from ({self.start}) must be earlier than before ({self.before})")
        return self


class ModelEntry(Strict):
    """One model's prices."""

    model: Text | None = Field(None, description="The name on spans. With extends, it defaults to the base's.")
    provider: Provider | None = Field(None, description="Without one, the definition holds at every provider.")
    extends: Name | None = Field(None, description="A definition to clone, as provider/model.")
    names: list[Name] = Field([], description="Other exact names.")
    match: Annotated[Text, AfterValidator(_pattern)] | None = Field(None, description="A regular expression.")
    prices: TokenPrices = Field({}, description="USD per million tokens.")
    fees: Fees = Field({}, description="USD per use, or per unit.")
    rules: list[RuleEntry] | None = Field(None, max_length=1000, description="With extends, [] drops the base's.")
    tokenizer: Text | None = Field(None, json_schema_extra={"pattern": _TOKENIZER})
    context_window: Count | None = Field(None, description="The most input tokens that a request may have.")
    max_output: Count | None = Field(None, description="The most tokens that a response may have.")
    source: Text | None = Field(None, description="Where these prices come from.")
    date: Day | None = Field(None, description="When they were taken from there.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.extends and not self.model:
            raise ValueError("needs model or extends")
        if not self.extends and not (self.prices or self.fees):
            raise ValueError("needs prices, such as {input: 1.00, output: 4.00}")
        if self.tokenizer and (
            not re.match(_TOKENIZER, self.tokenizer) or re.fullmatch(r"chars:[0.]+", self.tokenizer)
        ):
            raise ValueError(f"tokenizer {self.tokenizer!r} is not tiktoken:<encoding>, hf:<name or file> or chars:<n>")
        return self


class AdjustmentEntry(Strict):
    """A percentage off or on top: overall, for a provider or for a model. Only the most specific one applies."""

    provider: Provider | None = None
    model: Name | None = None
    discount: Annotated[Percent, Field(le=100)] | None = Field(None, description="Percent off.")
    markup: Annotated[Percent, Field(le=10_000)] | None = Field(None, description="Percent on top.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.discount is None) == (self.markup is None):
            raise ValueError("needs either discount or markup")
        return self


class PriceFile(Strict):
    """A spancost price file."""

    schema_url: str | None = Field(None, alias="$schema")
    version: Annotated[Literal[1], BeforeValidator(typed_values.format_version)] = Field(
        1, description="The format version."
    )
    models: list[ModelEntry] = []
    aliases: Annotated[dict[Name, Name], BeforeValidator(typed_values.lower_keys)] = Field(
        {}, description="A name on spans, such as a deployment, to provider/model."
    )
    adjustments: list[AdjustmentEntry] = []
    hosts: Annotated[dict[Name, Provider], BeforeValidator(typed_values.lower_keys)] = Field(
        {}, description="A host on spans, such as a gateway's, to the provider whose rates hold there."
    )


def checked(definition: Definition) -> Definition:
    """An imported definition, validated and in its plainest form."""
    return cast(Definition, {"prices": {}} | ModelEntry.model_validate(definition).plain())
