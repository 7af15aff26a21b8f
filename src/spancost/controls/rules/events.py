"""Which rules fire. It goes by the calls' own times, so a ledger's calls give the same events as they gave live."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

from spancost.controls.budgets.alerts import Alert
from spancost.controls.budgets.scopes import FIELDS, as_fields, value_in
from spancost.controls.budgets.settings import BudgetSettings
from spancost.controls.rules.schema import Rule
from spancost.controls.rules.spikes import FAST_SECONDS, Rate
from spancost.core.types import NANOS_PER_USD, UNKNOWN_MODEL
from spancost.plugins import CallRecord, Event
from spancost.support.bounded import Recent
from spancost.support.display import usd

_SUBJECTS = {"threshold": (*FIELDS, "budget", "level"), "spike": FIELDS, "unpriced_model": ("provider", "model")}
_MAX_KEPT = 50_000
_FACTOR, _LEAST_USD = 3, 1


class Firing(NamedTuple):
    rule: Rule
    event: Event
    subject: tuple[str, ...]  # for which the rule then cools down


class Watch:
    """It is not thread-safe."""

    def __init__(self, rules: Sequence[Rule], restricted: Mapping[str, Collection[str]]) -> None:
        """`restricted` has the scopes that each rule's actions restrict."""
        self.rules, self.restricted = rules, restricted
        self._traces: Recent[tuple[str, str], int] = Recent(_MAX_KEPT, math.inf)
        self._rates: Recent[tuple[str, str], Rate] = Recent(_MAX_KEPT, math.inf)
        self._taken_back: CallRecord | None = None  # the latest, if its new record is still to come
        self._fired: Recent[tuple[str, ...], float] = Recent(_MAX_KEPT, math.inf)

    def see_call(self, call: CallRecord) -> Iterator[Firing]:
        before, self._taken_back = self._taken_back, call if call.calls < 0 else None
        is_moved = before and (before.span_id, -(before.cost_nanos or 0)) == (call.span_id, call.cost_nanos or 0)
        fields = {name: getattr(call, name) for name in (*FIELDS, "attributes")}
        event = Event(**fields, time=(call.start_ns + call.duration_ns) / 1e9)
        for rule in self.rules:
            if (
                rule.when != "threshold"
                and _applies(rule, event)
                and not (is_moved and self._is_seen(rule, call, before))
            ):
                found = self._event(rule, call, event)
                yield from self._unless_cooling(rule, found) if found else ()

    def _is_seen(self, rule: Rule, call: CallRecord, before: CallRecord | None) -> bool:
        """For a call that comes again with another owner. A trace's sum has had it taken out."""
        scopes = filter(None, (rule.per, *rule.only, *self.restricted.get(rule.name, ())))
        return rule.when != "trace_cost" and all(value_in(call, each) == value_in(before, each) for each in scopes)

    def see_alert(self, alert: Alert, budget: BudgetSettings, time: float) -> Iterator[Firing]:
        whose = dict(budget.only)
        if budget.per:
            whose[budget.account_field] = alert.key
        event = Event(
            **as_fields(whose),
            message=alert.message,
            time=time,
            usd=alert.spent,
            budget=alert.budget,
            level=alert.level,
        )
        levels = [level for level, _ in budget.thresholds]
        reached = levels[: levels.index(alert.level) + 1]  # one call can pass several
        for rule in self.rules:
            is_its = rule.when == "threshold" and rule.budget in (None, alert.budget) and rule.level in (None, *reached)
            if is_its and _applies(rule, event):
                yield from self._unless_cooling(rule, event)

    def _event(self, rule: Rule, call: CallRecord, event: Event) -> Event | None:
        nanos, least = call.cost_nanos or 0, round((rule.above or 0) * NANOS_PER_USD)
        if rule.when == "unpriced_model" and call.status == UNKNOWN_MODEL:
            return replace(event, message=f"No price is known for the model {call.model!r}{_whose(event)}.")
        if rule.when == "call_cost" and nanos > least:
            cost = nanos / NANOS_PER_USD
            return replace(event, usd=cost, message=f"A call to {call.model} cost {usd(cost)}{_whose(event)}.")
        if rule.when == "trace_cost":
            before = self._traces.get(key := (rule.name, call.trace_id)) or 0
            self._traces.put(key, before + nanos)
            if before <= least < before + nanos:
                cost = (before + nanos) / NANOS_PER_USD
                return replace(
                    event, usd=cost, message=f"The trace {call.trace_id} has cost {usd(cost)}{_whose(event)}."
                )
        return self._spike(rule, event, nanos / NANOS_PER_USD) if rule.when == "spike" and nanos > 0 else None

    def _spike(self, rule: Rule, call: Event, cost: float) -> Event | None:
        rate = self._rates.get(key := (rule.name, value_in(call, rule.per) if rule.per else "")) or Rate()
        self._rates.put(key, rate)
        rate.add(call.time, cost)
        if not rate.is_spike(rule.factor or _FACTOR, _LEAST_USD if rule.above is None else rule.above):
            return None
        event = Event(
            **as_fields({name: value_in(call, name) for name in rule.knows(())}), time=call.time, usd=rate.fast
        )
        amounts = f"{usd(rate.fast)} in about {FAST_SECONDS // 60} minutes, where {usd(rate.usual())} is usual"
        return replace(event, message=f"Spend has spiked{_whose(event)}: {amounts}.")

    def _unless_cooling(self, rule: Rule, event: Event) -> Iterator[Firing]:
        """A rule cools down for each account that it watches or restricts, so that one cannot shield another."""
        fields = {*_SUBJECTS.get(rule.when, ())} - {"level" * bool(rule.level)}
        values = {name: getattr(event, name) for name in fields} | (
            {} if rule.is_about_calls else dict(event.attributes)
        )
        values |= {scope: value_in(event, scope) for scope in self.restricted.get(rule.name, ())}
        subject = (rule.name, *(values[name] for name in sorted(values)))
        if (last := self._fired.get(subject)) is None or event.time >= last + rule.cooldown or not rule.cooldown:
            self._fired.put(subject, event.time)
            yield Firing(rule, replace(event, rule=rule.name, kind=rule.when), subject)


def _applies(rule: Rule, event: Event) -> bool:
    def has(key: str, values: Sequence[str]) -> bool:
        value = value_in(event, key)
        if key not in ("provider", "model"):
            return value in values
        names = (value, f"{event.provider}/{value}") if key == "model" else (value,)
        return any(fnmatchcase(name.lower(), each.lower()) for name in names for each in values)

    return all(has(key, values) for key, values in rule.only.items())


def _whose(event: Event) -> str:
    named = [(name, getattr(event, name)) for name in ("project", "agent", "user")] + [*event.attributes.items()][:3]
    owners = [f"the {name} {value!r}" for name, value in named if value]
    return f", for {' and '.join(owners)}" if owners else ""
