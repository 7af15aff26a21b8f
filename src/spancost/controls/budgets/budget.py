"""Budgets. A span processor cannot stop a call, so the application asks first."""

import math
import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal, Unpack

from opentelemetry import trace

from spancost import plugins
from spancost.controls.budgets.alerts import Alert
from spancost.controls.budgets.choosing import Choice, Chooser
from spancost.controls.budgets.decisions import BudgetExceeded, Decision, PlannedCall, estimated_nanos, presumed
from spancost.controls.budgets.limits import checked_limit
from spancost.controls.budgets.restrictions import Restrictions
from spancost.controls.budgets.scopes import OWNERS
from spancost.controls.budgets.settings import MAX_LIMITS, BudgetSettings
from spancost.controls.budgets.tracker import Tracker
from spancost.controls.budgets.verdicts import NO_SAY, Foreign, TierLimit, ask
from spancost.core.attribution import given, owner_of
from spancost.core.catalog.live import LivePrices, current_prices
from spancost.core.catalog.match import Match
from spancost.core.pipeline import Pipeline
from spancost.core.types import NANOS_PER_USD, OWNER_KEYS, Owner
from spancost.plugins.loading import POLICIES, load
from spancost.support import config_files, workers
from spancost.support.deadlines import Deadline
from spancost.support.display import usd
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once
from spancost.support.times import Period

if TYPE_CHECKING:
    from spancost.controls.budgets.leases import Leases

_BLIND = "it is blind to other processes, since the ledger cannot be reached"
_UNESTIMATED = "The strict budget %r holds only for calls whose estimate is reserved: use guard(), with counts."
_UNFED = "The budget %r counts nothing until it is in budgets=[...]."
_ANSWER_SECONDS, _CATCHING_UP_SECONDS = 4, 0.25


class Budget:
    """A limit in USD, fed by the processor or exporter that it is given to. See docs/budgets.md.

    budget = Budget(limit=50.0, period="day", per="user")
    spancost.instrument(budgets=[budget])
    with budget.guard("gpt-4o", user="u-17") as decision:
        client.chat.completions.create(model=decision.model, ...)
    """

    def __init__(
        self,
        limit: float,
        *,
        limits: Mapping[str, float] | Mapping[int, float] | None = None,
        name: str | None = None,
        period: Period | Literal["all"] | None = None,
        per: str | None = None,
        only: Mapping[str, str] | None = None,
        warn_at: float | None = 0.8,
        downgrade_at: float | None = 0.9,
        block_at: float | None = 1.0,
        downgrades: Mapping[str, str] | None = None,
        tiers: Sequence[str] | None = None,
        unknown_models: Literal["allow", "warn", "block"] = "warn",
        timezone: str = "UTC",
        on_alert: Callable[[Alert], object] | None = None,
        webhook: str | None = None,
        prices: str | os.PathLike[str] | None = None,
        clock: Callable[[], float] = time.time,
        strict: bool = False,
        enforce: bool = False,
        policies: Sequence[plugins.Policy | str | Mapping[str, object]] = (),
    ) -> None:
        shares = {"warn_at": warn_at, "downgrade_at": downgrade_at, "block_at": block_at}
        settings: dict[str, object]
        settings = {"limit": limit, "name": name, "period": period, "per": per, "only": only, "downgrades": downgrades}
        settings |= {"tiers": tiers, "unknown_models": unknown_models, "timezone": timezone, "webhook": webhook}
        settings |= {"strict": strict, "enforce": enforce, "policies": policies, "limits": limits}
        origin = f"Budget({name!r})" if name else "Budget"
        self._settings = config_files.validate(
            settings | {k: "off" if v is None else v for k, v in shares.items()}, BudgetSettings, origin
        )
        if not (callable(clock) and (on_alert is None or callable(on_alert))):
            raise ConfigError(f"{origin}: on_alert and clock should be functions")
        self._tracker = Tracker(self._settings, on_alert, clock)
        self._prices = LivePrices(os.fspath(prices)) if prices else current_prices()
        self._place = ""  # in its file, for messages
        self._pipeline: Pipeline | None = None
        self._leases: Leases | None = None
        self._restrictions: Restrictions | None = None
        self._limits_writer: workers.Worker | None = None
        self._readers: list[workers.Worker] = []  # of the ledger
        listed = enumerate(self._settings.policies)
        self._policies: list[plugins.Policy] = [
            Foreign(load(POLICIES, each, f"{origin}: policies[{at}]")) for at, each in listed
        ]
        if self._settings.tiers is not None:
            self._policies.append(TierLimit(self._settings.tiers))
        for source, target in (self._settings.downgrades or {}).items():
            if self._prices.catalog.named(target) is None:
                raise ConfigError(
                    f"{origin}: downgrades.{source}: no price is known for {target!r}."
                    " If it is in a price file, give the budget that file as prices=."
                )

    def check(self, model: str | None = None, *, reserve: bool = False, **call: Unpack[PlannedCall]) -> Decision:
        """Whether to make a call, and with which model. It reads only memory, but for a strict budget's new lease.

        With `reserve`, the call's estimate counts as spent until the decision is released.
        """
        if not call.keys() <= PlannedCall.__optional_keys__:
            raise TypeError(f"unexpected keyword {min(call.keys() - PlannedCall.__optional_keys__)!r}")
        return self._decide(model, reserve, call)

    def guard(self, model: str | None = None, **call: Unpack[PlannedCall]) -> Decision:
        """`check` that reserves the estimate, and raises `BudgetExceeded` in place of `block`.

        with budget.guard("gpt-4o", input_tokens=2000, max_output_tokens=500) as decision:
            client.chat.completions.create(model=decision.model, ...)
        """
        decision = self.check(model, reserve=True, **call)
        if decision.action == "block":
            raise BudgetExceeded(decision)
        return decision

    def set_limit(self, key: str | int, usd: float | None) -> None:
        """Give one account a limit from now on. None takes it back. An overall budget's account is "".

        It holds here at once. With a ledger it is stored in the background, and other processes get it from there.
        """
        account, nanos = checked_limit(self._settings, key, usd)
        tracker = self._tracker
        with tracker.lock:
            if (
                nanos is not None
                and account not in tracker.limits.changed
                and len(tracker.limits.changed) >= MAX_LIMITS
            ):
                raise ValueError(f"a budget keeps at most {MAX_LIMITS:,} limits")
            tracker.unsaved_limits[account] = nanos
            tracker.change_limits({account: nanos})
        if self._limits_writer:
            self._limits_writer.wake()

    def _take_settings_of(self, edited: "Budget") -> None:
        old, new = self._settings, edited._settings
        if (old.policies, old.tiers) != (new.policies, new.tiers):
            self._policies = edited._policies
        if old != new:
            self._settings, self._place = new, edited._place
            self._tracker.take_settings(new)

    def _allowed_tiers(self) -> Collection[str] | None:
        """For the current caller. Plug-ins are not asked, since this is no call."""
        own = [each for each in self._policies if isinstance(each, TierLimit)]
        return self._account_and_verdict({}, None, None, {}, own)[1].tiers

    def _release(self, number: int) -> None:
        with self._tracker.lock:
            self._tracker.reservations.release(number)

    def _decide(
        self, model: str | None, reserve: bool, call: PlannedCall, may_use: Callable[[Match], bool] | None = None
    ) -> Decision:
        """`may_use` is for a request that we rewrite."""
        workers.resume()
        deadline = Deadline(_ANSWER_SECONDS)
        for reader in self._readers:
            reader.catch_up(_CATCHING_UP_SECONDS)
        if self._pipeline is None:
            warn_once("budget", self._tracker.name, _UNFED, self._tracker.name)
        tracker, chooser = self._tracker, Chooser(self._settings, self._prices.catalog, may_use)
        match = chooser.catalog.named(model, call.get("provider")) if model else None
        named = _named_in(call) if call else {}
        key, verdict = self._account_and_verdict(named, model, match, call, self._policies)
        if key is None and verdict is NO_SAY:
            return Decision(
                "allow", model, "the budget does not cover this caller", 0, self._settings.limit, None, named
            )
        if key is None:
            choice = chooser.choose("allow", model, match, verdict)
            return Decision(choice.action, choice.model, verdict.reason, 0, self._settings.limit, None, named)

        with tracker.lock:
            spent = tracker.accounts(now := tracker.clock()).spent(key)
            used = spent + tracker.reservations.total(key, now)
            limit = tracker.limits.of(key)
        level = limit.level_at(used)
        choice, release, refusal = chooser.choose(level, model, match, verdict), None, ""
        if choice.action != "block":
            for option in chooser.or_cheaper(choice, verdict):
                nanos = estimated_nanos(call, option.match, now) if call else 0
                refusal, release = self._admit(key, nanos, reserve, deadline)
                if not refusal:
                    break
            choice = Choice("block", model, match, refusal) if refusal else option
        if (refusal or level == "block") and reserve and self._settings.enforce:
            tracker.alert_of_refusal(key)
        is_blind, reason = tracker.is_blind or bool(self._leases and self._leases.is_failing), ""
        if choice.action != "allow" or is_blind:
            amounts = f"{usd(used / NANOS_PER_USD)} of {usd(limit.usd)} is spent{' or reserved' * (used > spent)}"
            reasons = (f"budget {tracker.name!r}: {amounts}", verdict.reason, choice.reason, _BLIND * is_blind)
            reason = ", and ".join(filter(None, reasons))
        amounts_usd = spent / NANOS_PER_USD, limit.usd
        decision = Decision(choice.action, choice.model, reason, *amounts_usd, release, named, is_blind=is_blind)
        decision._presume = partial(presumed, call, choice.match, now) if release else None
        return decision

    def _admit(self, key: str, nanos: int, reserve: bool, deadline: Deadline) -> tuple[str, Callable[[], None] | None]:
        """Why the estimate is refused, or what releases its reservation."""
        tracker, leases = self._tracker, self._leases
        if leases and reserve and not nanos:
            warn_once("estimate", tracker.name, _UNESTIMATED, tracker.name)
        while True:
            with tracker.lock:
                used = tracker.accounts(now := tracker.clock()).spent(key) + tracker.reservations.total(key, now)
                if used + nanos > tracker.limits.of(key).thresholds.get("block", math.inf):
                    return f"the call's estimate of {usd(nanos / NANOS_PER_USD)} does not fit", None
                if reserve and nanos and tracker.reservations.is_full:
                    return "too many reservations are open", None
                if leases is None or leases.take(key, nanos):
                    held = tracker.reservations.hold(key, nanos, now) if reserve and nanos else None
                    return "", None if held is None else partial(self._release, held)
            if not leases.extend(key, nanos, deadline.left):
                return f"no lease can be had for the call's estimate of {usd(nanos / NANOS_PER_USD)}", None

    def _account_and_verdict(
        self, named: Owner, model: str | None, match: Match | None, call: PlannedCall, own: Sequence[plugins.Policy]
    ) -> tuple[str | None, plugins.Verdict]:
        """The account is None if the budget does not cover the caller. A rule's restriction holds even then."""
        tracker, settings = self._tracker, self._settings
        policies: list[plugins.Policy] = (
            [self._restrictions] if self._restrictions and self._restrictions.in_force else []
        )
        if not (policies or own or settings.per or settings.only):
            return "", NO_SAY
        owner, trace_id = self._owner(named, is_whole=bool(policies or settings.policies))
        key = tracker.key_of(owner, trace_id := (call.get("trace_id") or trace_id).lower())
        if not (policies := policies if key is None else [*policies, *own]):
            return key, NO_SAY
        with tracker.lock:
            spent = tracker.accounts(now := tracker.clock()).spent(key or "")
        check = plugins.Check(
            **{name: owner.get(OWNER_KEYS[name], "") for name in OWNERS},
            attributes={key: value for key, value in owner.items() if key not in OWNER_KEYS.values()},
            trace_id=trace_id if trace_id.strip("0") else "",
            provider=match.provider if match else call.get("provider") or "",
            model=model or "",
            tier=match.tier if match else "",
            budget=tracker.name,
            estimate=estimated_nanos(call, match, now) / NANOS_PER_USD,
            spent=spent / NANOS_PER_USD,
            limit=tracker.limits.of(key or "").usd,
        )
        return key, ask(policies, check)

    def _owner(self, named: Owner, is_whole: bool) -> tuple[Owner, str]:
        """As far as the budget needs it, with the id of the current trace."""
        span, tracker = trace.get_current_span(), self._tracker
        context = span.get_span_context()
        around = blocks.owner if (blocks := given()) else {}
        if self._pipeline and (is_whole or not around.keys() >= tracker.fields):
            resource = getattr(getattr(span, "resource", None), "attributes", None)
            around = self._pipeline.counter.owner_under((context.trace_id, context.span_id), resource, blocks)
        for key in tracker.fields.intersection(named):
            if named[key] != around.get(key):
                tracker.strays[key] = around.get(key)
        return around | named, f"{context.trace_id:032x}"


def _named_in(call: PlannedCall) -> Owner:
    fields = {OWNER_KEYS[name]: call.get(name) for name in OWNERS if name in call}
    return owner_of({**attributes, **fields} if (attributes := call.get("attributes")) else fields)
