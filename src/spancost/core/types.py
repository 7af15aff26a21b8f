"""What passes between the stages.

A `Span` is read as a `Call`, and priced as a `Cost`. Counting it gives the span's `Entry`, and the call's `Record`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from operator import attrgetter
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol, Self, get_args

from spancost.core.usage_types import BILLING
from spancost.support.display import NANOS_PER_USD as NANOS_PER_USD

Attributes = Mapping[str, Any]
Added = dict[str, str | int | float | bool | tuple[str, ...]]
SpanKey = tuple[int, int]  # trace id, span id
Owner = dict[str, str]  # whose spend a call is, by attribute name; shared between spans, and so never changed
Usage = dict[str, int]  # counts without zeros. `input` and `output` are totals, and other tokens are parts of them.
# One request to a model; an agent or workflow around calls; a request that has counts and is free; or none of these.
Role = Literal["call", "wrapper", "free", "step"]

MAX_NANOS = 10**15  # a million dollars: no call costs that, and sums of such costs still fit 64 bits

PRICED, DUPLICATE, AGGREGATE = "priced", "duplicate", "aggregate"
UNKNOWN_MODEL, NO_USAGE, INVALID_USAGE = "unknown_model", "no_usage", "invalid_usage"
FAILED, UNKNOWN_API, PENDING = "failed", "unknown_api", "pending"  # not statuses, but reasons for `no_usage`
REASONS = (UNKNOWN_API, PENDING)  # those that a call keeps as its only doubt
CACHED = "cached"  # why a call was not billed: a framework or a gateway answered it from its own cache
FREE = "free"  # or the provider says that it used nothing that is billed
RETRIEVED = "retrieved"  # or it only reads a response back
# A result's stages. A job was seen to go out, or only to be under way. Then come the lines of its batch, if it is one,
# and the response that ends it. One that is summed stands on a span for many lines.
SUBMITTED, RUNNING, PART, DONE, SUMMED = STAGES = ("submitted", "running", "part", "done", "summed")
PENDING_STAGES = (SUBMITTED, RUNNING)
MADE_UP_ID = "spancost-"  # begins the id that we give a response that has none
PriceTier = Literal["free", "economy", "standard", "premium"]
PRICE_TIERS: tuple[str, ...] = get_args(PriceTier)  # from the cheapest up

# Attributes that we write, and that more than one stage reads back.
STATUS, SOURCE, TOTAL, ESTIMATED = "spancost.status", "spancost.source", "llm.cost.total", "spancost.estimated"
DOUBT, BILLED, UNBILLED = "spancost.doubt", "spancost.billed", "spancost.unbilled"
DUPLICATE_OF_TRACE = "spancost.duplicate_of_trace"
ESTIMATED_COUNTS = {"input": "spancost.estimated_input_tokens", "output": "spancost.estimated_output_tokens"}
OWNER_KEYS = {
    **{field: f"spancost.{field}" for field in ("project", "agent", "session", "user")},
    "prompt": "spancost.prompt.name",
    "prompt_version": "spancost.prompt.version",
}


class Doubt(NamedTuple):
    """Evidence that a cost is off. `catalog/doubts.py` has the codes."""

    code: str
    detail: str = ""


class _Value:
    """Never changed once it is made. It is not frozen only because that would triple the time to make it."""

    __slots__ = ()

    def replace(self, **changes: Any) -> Self:
        kind: Any = type(self)
        copy: Self = kind(*_fields_of(kind)(self))  # `dataclasses.replace` takes several times as long
        for name, value in changes.items():
            setattr(copy, name, value)
        return copy


@cache
def _fields_of(kind: Any) -> Callable[[object], tuple[Any, ...]]:
    return attrgetter(*kind.__slots__)


@dataclass(slots=True)
class Span(_Value):
    """Plain values, whichever way the span came in."""

    key: SpanKey
    parent: SpanKey | None
    local_root: bool  # it has no parent, or one in another process
    scope: str
    name: str
    attributes: Attributes
    resource: Attributes
    start: int  # Unix nanoseconds
    end: int
    failed: bool
    backends: Sequence[str] = ()  # profiles that it had before repricing, and gets again
    response: "Response | None" = None  # if it was read at the client
    failure: str | None = None  # the description of its status, where that is at hand
    sampling_threshold: int = 0  # if only a sample of such spans comes this way; see `support/sampling.py`


class Trait(Enum):
    """A way in which a producer, or a provider's API, departs from the conventions."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and traits are looked up on every span

    INPUT_LACKS_CACHE = auto()
    OUTPUT_LACKS_REASONING = auto()
    SURPLUS_IS_REASONING = auto()  # total - input - output, where no count names the reasoning
    SURPLUS_IS_TOOL_INPUT = auto()  # where it is not reasoning, it is what a hosted tool gave the model
    OUTPUT_RUNS_OVER = auto()  # for a stream it adds the few tokens of the first event to the final count
    INVENTS_IDS = auto()  # its response id need not be the provider's
    USAGE_FOLLOWS = auto()  # a stream's request span is followed by another span that has the usage
    ECHOES = auto()  # it repeats a call on a child span with the very same times
    ENDS_EARLY = auto()  # a stream's end time is when the stream was handed out, which is before its request
    HIDES_CACHE = auto()  # it is not known to report cache counts, and the span has none
    HIDES_CACHE_WRITES = auto()
    HINTS_AT_TOOLS = auto()  # a hosted tool shows only as a gap in its output messages
    SHOWS_MEDIA = auto()  # the span or the response splits off audio and image tokens, so none means none
    MAKES_PICTURES = auto()  # its output messages show them, though no count does
    SUMS_ATTEMPTS = auto()  # after a fallback to another model, its counts are those of all attempts
    MISCOUNTS = auto()  # its counts are known not to be the billed ones
    ENDS_BEFORE_CHILDREN = auto()
    IS_GATEWAY = auto()  # it serves other services' calls, and knows better than they do what ran
    ESTIMATES_COST = auto()  # its costs come from a price list of its own, and are zero where that has a gap
    ESTIMATES_BADLY = auto()  # it leaves out what its own span shows, so a gap to our cost is no sign
    MAY_LACK_PRICE = auto()  # an unknown producer, whose cost has a name that gateways use for their estimates
    MARKS_CACHE_HITS = auto()  # or makes no span for them
    MAY_BE_REPLAY = auto()  # the span shows no sign that the request went on to the provider
    NAMES_MODEL_EVERYWHERE = auto()  # so a span that names no provider is no call
    IS_EVENT = auto()  # a log record, whose times only come near those of the call's span


@dataclass(frozen=True, slots=True, eq=False)
class Target:
    """What was called, as one producer tells it. Calls share it, so it is worked out once and compared by identity."""

    models: tuple[str, ...] = ()  # lower case, the most telling first
    providers: tuple[str, ...] = ()  # as the span states them
    address: str = ""
    role: Role | None = None
    traits: frozenset[Trait] = frozenset()
    estimates: frozenset[str] = frozenset()  # cost attributes that hold only the producer's own estimate
    region: str = ""  # where it ran, if the response says so
    is_retrieval: bool = False  # it reads a stored response back
    is_trusted: bool = True  # none of its traits is a reason for doubt
    bills_as_asked: str = ""  # its provider, if that takes the tier from the request


class Step(NamedTuple):
    """A part of a call that is billed as a request of its own. The call's usage includes the step's."""

    model: str  # empty for the call's own
    usage: Usage


class OneOff(NamedTuple):
    """Something that several responses name, and only the first pays for."""

    id: str
    containers: int  # in GB, as they are billed; 0 if it is the whole response


class Result(NamedTuple):
    """Marks a response that anyone can read any number of times, and that is therefore booked by its id."""

    stage: str
    job: str = ""  # for a line, its batch or that batch's file. For a pending batch, its file.
    time: int = 0  # its own, if it states one
    ordered: Mapping[str, int] = {}  # while it is pending: what it will be billed for, if that is known
    outputs: int = 0  # how many that is for, or how many were made, for a result that counts nothing itself

    @property
    def is_pending(self) -> bool:
        return self.stage in PENDING_STAGES


class Presumed(NamedTuple):
    """What a call is taken to cost, in nanodollars, if it may have been billed and has not said how much."""

    likely: int = 0
    most: int = 0


@dataclass(slots=True)
class Response(_Value):
    """What a provider's response says was billed. It holds no text."""

    usage: Usage  # with its steps
    models: tuple[str, ...] = ()  # the most telling first
    address: str = ""
    id: str = ""
    tier: str | None = None  # None if it names none
    region: str = ""
    steps: tuple[Step, ...] = ()
    one_offs: tuple[OneOff, ...] = ()
    charged: int = 0  # nanodollars, where it states the bill
    unbilled: str = ""
    doubts: tuple[Doubt, ...] = ()
    presumed: Presumed | None = None  # from its request, if its counts are missing or cut off
    result: Result | None = None
    # For merging it with a span's own counts:
    raw_counts: Usage | None = None  # as its API gives them, which is how many spans have them
    is_complete: bool = True  # as the provider gave it, and not a framework's summary of input and output
    platform: str = ""  # of its provider, if only that one gives such a response
    overrules: bool = False  # a span's counts are not the billed ones, even where they are higher


@dataclass(slots=True)
class Call(_Value):
    """What one span says about a model call."""

    target: Target
    usage: Usage  # empty if the span has none, or none that is valid
    time: int
    service_tier: str = ""  # empty for the standard tier
    response_id: str = ""
    note: str = ""
    invalid: str = ""  # why the span's numbers cannot be used
    stated: dict[str, int] | None = None  # parts of a cost that came with the span, in nanodollars
    estimate: int | None = None  # the producer's own total
    counted_from_text: bool = False  # the span has no counts, and these are ours
    existing: Attributes | None = None  # the span's attributes of the kinds that we write
    doubts: tuple[Doubt, ...] = ()
    steps: tuple[Step, ...] = ()
    one_offs: tuple[OneOff, ...] = ()
    is_tier_known: bool = False  # its response names the served tier
    unbilled: str = ""  # why the provider charged nothing: `retrieved`, `cached`, `refused` or `free`
    presumed: Presumed | None = None
    result: Result | None = None

    def doubted(self, code: str, detail: str = "") -> "Call":
        return self.replace(doubts=(*self.doubts, Doubt(code, detail)))


class Rates(dict[str, int]):
    """Attodollars (1e-18 USD) for one of each usage type. Only listed types are `in` it, but any can be looked up."""

    model: str = ""  # the definition's id
    rules: Mapping[str, tuple[str, ...]] = MappingProxyType({})  # by listed type: those that chose its rate, in words

    def listed_as(self, usage_type: str) -> str:
        """One with no rate of its own takes a plainer type's."""
        return next((name for name in (usage_type, *BILLING[usage_type].fallbacks) if name in self), "")

    def __missing__(self, usage_type: str) -> int:
        return self.get(self.listed_as(usage_type), 0)


class LineItem(NamedTuple):
    usage_type: str
    quantity: int  # without the parts that have lines of their own
    rates: Rates
    nanos: int


@dataclass(slots=True)
class Amount(_Value):
    """Nanodollars. Details add up to their side and the sides to the total, unless only a total is known."""

    total: int
    prompt: int | None
    completion: int | None
    details: dict[str, int]
    items: Sequence[LineItem] = ()  # they add up to the total. A cost that our rates did not give has none.


class Model(Protocol):
    """A model that the catalog has a price for."""

    id: str
    name: str
    context_window: int | None
    region: str  # where it ran, if that costs more

    @property
    def origin(self) -> str: ...

    @property
    def rates(self) -> Callable[[int, int, str], Rates]:
        """At a time, for a number of input tokens, at a service tier."""


class PricedStep(NamedTuple):
    model: Model | None  # None for the call's own
    usage: Usage


@dataclass(slots=True)
class Cost(_Value):
    """What a call costs, or why that is not known."""

    status: str
    amount: Amount | None
    model: Model | None
    provider: str
    model_name: str  # the definition's if there is one, so that snapshots fall together
    tier: str
    note: str = ""
    source: str = "auto"  # or `user`, if it came with the span
    estimated: bool = False
    is_written: bool = False  # an earlier integration has already put it on the span
    doubts: tuple[Doubt, ...] = ()
    steps: tuple[PricedStep, ...] = ()


# For a span that records no call.
NO_CALL = Call(Target(), {}, 0)
NO_COST = Cost("", None, None, "", "", "")


@dataclass(slots=True)
class Totals:
    """Sums over the calls below a span, or in a trace."""

    nanos: int = 0
    amounts: int = 0  # how many are in `nanos`; with none, the total is unknown and not zero
    calls: int = 0
    priced: int = 0
    unpriced: int = 0
    input: int = 0
    output: int = 0
    doubted: int = 0  # calls
    doubted_nanos: int = 0

    def add(self, other: "Totals") -> None:
        self.nanos += other.nanos
        self.amounts += other.amounts
        self.calls += other.calls
        self.priced += other.priced
        self.unpriced += other.unpriced
        self.input += other.input
        self.output += other.output
        self.doubted += other.doubted
        self.doubted_nanos += other.doubted_nanos

    def subtract(self, other: "Totals") -> None:
        self.add(Totals(*(-getattr(other, field) for field in self.__slots__)))


@dataclass(slots=True)
class Record(_Value):
    """All that is known of one call, however many spans show it. Pricing its `call` again needs nothing else."""

    span: Span  # the one that stands for it, without its attributes
    call: Call
    cost: Cost
    owner: Owner
    is_call: bool = True  # and not a fee, or a remainder of a call that is booked elsewhere
    system_characters: int | None = None
    is_provisional: bool = False  # it was made from the response, and the span is yet to come
    revision: int = 0  # how many records of the call came before it
    revised_by: Span | None = None
    awaits_ancestor: bool = False  # which may yet name its owner

    @property
    def usage(self) -> Usage:
        """As far as it counts."""
        return {} if self.call.unbilled or self.cost.status == INVALID_USAGE else self.call.usage

    @property
    def is_pending(self) -> bool:
        return self.call.result is not None and self.call.result.is_pending

    @property
    def reason(self) -> str:
        """Why it has no cost."""
        if self.cost.status != NO_USAGE:
            return self.cost.status
        reasons = (code for code, _ in self.cost.doubts if code in REASONS)
        return FAILED if self.span.failed else next(reasons, NO_USAGE)


class Change(NamedTuple):
    """A call is now this record. With none, it has turned out to be a part of another."""

    record: Record | None
    previous: Record | None = None

    @property
    def is_provisional(self) -> bool:
        return self.record is not None and self.record.is_provisional


@dataclass(slots=True)
class Entry(_Value):
    """What a span adds to the sum over all spans, and so what is written on it."""

    span: Span
    call: Call
    cost: Cost  # for a repeat, only what the first span could not see
    owner: Owner
    first: SpanKey | None = None  # for a duplicate
    record: Record | None = None  # for a call's later span: its record, as it now stands
    branch: Amount | None = None  # its own amount and those on the spans below it, if there are any
    subtree: Totals | None = None
    trace: Totals | None = None  # only for a local root
    may_be_partial: bool = False  # the trace outlasted the state that is kept
    has_late_spans: bool = False  # calls of the trace may end after this root


class RecordSink(Protocol):
    """The path's own. Plug-ins and the ledger are behind one, and get their calls on another thread."""

    def put(self, changes: Sequence[Change]) -> None:
        """They hold together or not at all. It is called on the application's thread, and must be quick."""

    def flush(self, seconds: float) -> bool:
        return True

    def close(self, seconds: float) -> None:
        return
