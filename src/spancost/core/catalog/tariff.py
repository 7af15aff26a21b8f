"""A definition made ready for the span path: which rates hold at a time, prompt size and service tier."""

from datetime import date
from decimal import Decimal
from time import time_ns

from spancost.core.catalog.definitions import Definition, PriceRule, conditions_of, id_of, listed_in
from spancost.core.catalog.surcharges import Surcharge
from spancost.core.types import Rates
from spancost.core.usage_types import BILLING, FEES
from spancost.support.bounded import Memo

_MINUTE = 60 * 10**9
_DAY = 1440 * _MINUTE
_FOREVER = 1 << 80
_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = 3  # days from a Monday


class _Condition:
    __slots__ = ("above", "before", "hours", "index", "start", "weekdays")

    def __init__(self, index: int, rule: PriceRule) -> None:
        self.index = index
        self.start = _midnight(rule["from"]) if "from" in rule else -_FOREVER
        self.before = _midnight(rule["before"]) if "before" in rule else _FOREVER
        self.above = rule.get("above", -1)
        self.weekdays = rule.get("weekdays")
        self.hours = [int(at[:2]) * 60 + int(at[3:]) for at in rule["hours"].split("-")] if "hours" in rule else None

    def holds(self, time: int, input_tokens: int) -> bool:
        if input_tokens <= self.above or not self.start <= time < self.before:
            return False
        if self.weekdays and (time // _DAY + _EPOCH_WEEKDAY) % 7 + 1 not in self.weekdays:
            return False
        if self.hours:
            opens, closes = self.hours
            minute = time % _DAY // _MINUTE
            return opens <= minute < closes if opens < closes else minute >= opens or minute < closes
        return True


class Tariff:
    """The definition's rates, overlaid in order by each of its rules that holds, times any discount or mark-up."""

    __slots__ = (
        "_conditions",
        "_rates",
        "_usual",
        "_usual_before",
        "_usual_from",
        "_usual_tokens",
        "definition",
        "factor",
        "surcharge",
    )

    def __init__(
        self, definition: Definition, factor: Decimal = Decimal(1), surcharge: Surcharge | None = None
    ) -> None:
        self.definition = definition
        self.factor = factor
        self.surcharge = surcharge
        rules = definition.get("rules", [])
        self._conditions = {
            tier: [_Condition(at, rule) for at, rule in enumerate(rules) if rule.get("service_tier", tier) == tier]
            for tier in {"", *(rule.get("service_tier", "") for rule in rules)}
        }
        self._rates: Memo[tuple[int, ...], Rates] = Memo(self._overlay, 256)

        # Most calls are made about now, at the standard tier and below any threshold, and need no rule looked at.
        now, standard = time_ns(), self._conditions[""]
        days = [day for each in standard for day in (each.start, each.before)]
        self._usual_from = max((day for day in days if day <= now), default=-_FOREVER)
        self._usual_before = min((day for day in days if day > now), default=_FOREVER)
        self._usual_tokens = min((each.above for each in standard if each.above >= 0), default=_FOREVER)
        if any(each.hours or each.weekdays for each in standard):
            self._usual_tokens = -1
        self._usual = self._rates[tuple(each.index for each in standard if each.holds(now, 0))]

    @property
    def conditions(self) -> list[_Condition]:
        """Those of all its rules."""
        return [each for of_tier in self._conditions.values() for each in of_tier]

    def rates(self, time: int, input_tokens: int, tier: str) -> Rates:
        if not tier and self._usual_from <= time < self._usual_before and input_tokens <= self._usual_tokens:
            return self._usual
        conditions = self._conditions.get(tier, self._conditions[""])
        return self._rates[tuple([each.index for each in conditions if each.holds(time, input_tokens)])]

    def rules_applied(self, time: int, input_tokens: int, tier: str) -> list[PriceRule]:
        conditions = self._conditions.get(tier, self._conditions[""])
        return [self.definition["rules"][each.index] for each in conditions if each.holds(time, input_tokens)]

    def offers(self, tier: str, time: int, input_tokens: int) -> bool:
        return any("service_tier" in rule for rule in self.rules_applied(time, input_tokens, tier))

    def _overlay(self, indexes: tuple[int, ...]) -> Rates:
        listed, chosen_by = listed_in(self.definition), dict[str, str]()
        for rule in (self.definition["rules"][index] for index in indexes):
            listed |= (own := listed_in(rule))
            chosen_by |= dict.fromkeys(own, conditions_of(rule))
        rates = Rates({name: to_attos(name, self._raised(name, usd) * self.factor) for name, usd in listed.items()})
        region = f"region {self.surcharge.region}" if self.surcharge else ""
        adjustment = f"adjustment {float(self.factor - 1) * 100:+g}%" if self.factor != 1 else ""
        rates.model = id_of(self.definition)
        rates.rules = {
            name: tuple(filter(None, (chosen_by.get(name), region * (name not in FEES), adjustment))) for name in listed
        }
        return rates

    def _raised(self, name: str, listed: float) -> Decimal:
        usd, extra = Decimal(str(listed)), self.surcharge
        if extra is None or name in FEES:
            return usd
        return usd * (100 + extra.percent) / 100 + (Decimal(extra.per_million_input) if BILLING[name].on_prompt else 0)


def to_attos(name: str, usd: float | Decimal) -> int:
    """A listed price (per million tokens, or per use for a fee) as attodollars per unit."""
    return round(Decimal(str(usd)).scaleb(18 if name in FEES else 12))


def _midnight(day: str) -> int:
    return (date.fromisoformat(day) - _EPOCH).days * _DAY
