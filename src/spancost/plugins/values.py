"""What passes through the extension points. Plug-ins import these names from `spancost.plugins`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class _Owned:
    """Each is empty where it is unknown."""

    project: str = ""
    agent: str = ""
    session: str = ""
    user: str = ""
    trace_id: str = ""
    provider: str = ""
    model: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict, hash=False)  # the carried ones


@dataclass(frozen=True, slots=True, kw_only=True)
class CallRecord(_Owned):
    """What one span adds to the bill. The sums of `calls`, the cost and the counts over all records are the totals."""

    span_id: str = ""
    start_ns: int = 0
    duration_ns: int = 0
    calls: int = 1  # 0 for a fee or an addition to a call; -1, with all else negative, takes an earlier record back
    cost_nanos: int | None = None  # None if it is unknown
    usage: Mapping[str, int] = field(default_factory=dict)  # `input` and `output` include their parts
    status: str = ""
    doubts: tuple[str, ...] = ()
    failed: bool = False
    prompt: str = ""
    prompt_version: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Check(_Owned):
    """A call that is about to be made. Amounts are USD."""

    budget: str = ""
    tier: str = ""  # the model's price tier
    estimate: float = 0
    spent: float = 0
    limit: float = 0


@dataclass(frozen=True, slots=True)
class Verdict:
    """Of several, the strictest holds."""

    action: Literal["allow", "warn", "downgrade", "block"] = "allow"
    reason: str = ""
    model: str | None = None  # for a downgrade; without it, the budget takes the next cheaper one
    tiers: Collection[str] | None = None  # only these price tiers are allowed


@dataclass(frozen=True, slots=True, kw_only=True)
class Event(_Owned):
    """Why a rule fired."""

    rule: str = ""
    kind: str = ""  # the rule's `when`
    message: str = ""
    time: float = 0  # Unix seconds
    usd: float | None = None  # the cost of the call, the trace or the spike, or what the budget has spent
    budget: str = ""
    level: str = ""
