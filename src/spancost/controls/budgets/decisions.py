"""What a budget is asked, and what it answers."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Self, TypedDict

from spancost.controls.budgets.choosing import Action
from spancost.controls.budgets.estimates import USUAL_OUTPUT, Estimate, check_counts, nanos_for
from spancost.core.attribution import owned_by
from spancost.core.catalog.match import Match
from spancost.core.pricing.presuming import Planned, planned
from spancost.core.types import NANOS_PER_USD, Owner, Presumed
from spancost.support.span_values import MAX_COUNT


class Caller(TypedDict, total=False):
    """Whose call it is. What is left out comes from `attribute_to` and the current span, as it will for the call."""

    project: str | None
    agent: str | None
    session: str | None
    user: str | None
    trace_id: str | None
    attributes: Mapping[str, str | int] | None  # carried ones, such as a tenant


class PlannedCall(Caller, total=False):
    provider: str | None
    estimate: float | Estimate | None  # USD; or give the two counts, so that a downgrade is estimated anew
    input_tokens: int
    max_output_tokens: int | None


@dataclass(slots=True)
class Decision:
    """Calls inside its `with` block belong to the owner that the check named. Leaving releases its reservation."""

    action: Action
    model: str | None  # the one to call
    reason: str
    spent: float
    limit: float
    _release: Callable[[], None] | None = field(default=None, repr=False, compare=False)
    _owner: Owner = field(default_factory=dict, repr=False, compare=False)
    _blocks: list[AbstractContextManager[None]] = field(default_factory=list, repr=False, compare=False)
    _presume: Callable[[], Presumed] | None = field(default=None, repr=False, compare=False, kw_only=True)
    _outer_plans: list[Planned | None] = field(default_factory=list, repr=False, compare=False, kw_only=True)
    is_blind: bool = field(default=False, kw_only=True)  # the ledger cannot be read

    def release(self) -> None:
        if self._release:
            self._release()

    def __enter__(self) -> Self:
        if self._owner:
            self._blocks.append(block := owned_by(self._owner))
            block.__enter__()
        if self._presume:
            self._outer_plans.append(planned.get())
            planned.set(Planned(self._presume))
        return self

    def __exit__(self, *_: object) -> None:
        if self._blocks:
            self._blocks.pop().__exit__(None, None, None)
        if self._outer_plans:
            planned.set(self._outer_plans.pop())
        self.release()


class BudgetExceeded(Exception):
    """Raised for a call that is blocked: by `Budget.guard`, or with `enforce`, in place of sending the request."""

    def __init__(self, decision: Decision) -> None:
        super().__init__(decision)
        self.decision = decision

    def __str__(self) -> str:
        return self.decision.reason


def presumed(call: PlannedCall, match: Match | None, now: float) -> Presumed:
    return Presumed(estimated_nanos(call, match, now, USUAL_OUTPUT), estimated_nanos(call, match, now))


def estimated_nanos(call: PlannedCall, match: Match | None, now: float, most_output: int = MAX_COUNT) -> int:
    estimate = call.get("estimate")
    if isinstance(estimate, Estimate):
        input_tokens, limit = estimate.input_tokens, estimate.max_output_tokens
    elif estimate is not None:
        if not 0 <= estimate < 1e12:
            raise ValueError(f"estimate: {estimate!r} is not an amount of USD")
        return round(estimate * NANOS_PER_USD)
    else:
        check_counts(input_tokens := call.get("input_tokens", 0), limit := call.get("max_output_tokens"))
    if match is None or not (input_tokens or limit):
        return 0
    output = match.definition.get("max_output", 0) if limit is None else limit
    return nanos_for(match, input_tokens, min(output, most_output), int(now * 1e9))
