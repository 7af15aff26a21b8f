"""What there is to know about a producer."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from spancost.core.types import Role, Trait

Names = Mapping[str, tuple[str, ...]]  # attribute names by what they hold; within a row, an earlier name wins
Path = tuple[str | int, ...]


class Quirk(NamedTuple):
    """The trait holds where the scope has `scope` in it, and the provider or model has `target`."""

    trait: Trait
    scope: str = ""
    target: str = ""
    unless_key: str = ""  # an attribute that only versions without the quirk write
    if_key: str = ""  # an attribute that marks a producer whose scope is the application's
    until: tuple[int, ...] = ()  # the last version with the quirk, by the resource's `service.version`


class BlindSpot(NamedTuple):
    """Something billed that its spans never show, where the scope has `scope` in it."""

    what: str
    scope: str = ""


class Shape(NamedTuple):
    """Usage in a producer's own JSON."""

    paths: Mapping[str, str]  # a dotted path to what is counted there
    at: Path = ()
    traits: frozenset[Trait] = frozenset()
    is_disjoint: bool = False  # input and output leave out all their parts
    is_only_usage: bool = True  # so any other number in it is a reason for doubt
    not_billed: tuple[str, ...] = ()  # but for those at these paths


class BareNames(NamedTuple):
    """Attributes with names so common that they are read only in the producer's own scope."""

    shape: Shape
    marker: str  # the least common one
    tier: str = ""
    cache_lifetime: str = ""


class Payload(NamedTuple):
    """An attribute that holds a provider's response as JSON, or a part of one."""

    responses: tuple[Path, ...] = ((),)  # where in the JSON a response lies
    needs_usage: bool = False  # it can also hold the model's own words, so only a response with usage is believed
    python_repr: bool = False
    proves_call: bool = False
    may_be_stale: bool = False  # it can be an earlier step's, so all of its counts must be the span's
    model_key: str = ""  # attributes with the fields of the response that the JSON lacks
    tier_key: str = ""
    shape: Shape | None = None  # if no response is found


class Rewrite(NamedTuple):
    """How to read one of its spans as if it had the usual attributes.

    A path is an attribute's name, and then the way into its JSON. The empty path is the span's name.
    """

    where: Mapping[Path, str] = {}  # patterns that all the values must fit. One that is missing is `None`.
    names: Mapping[str, tuple[Path, ...]] = {}  # an attribute that the span lacks, and where its value can be
    fixed: Mapping[str, str] = {}
    is_call: bool = True


class Marks(NamedTuple):
    """Any one of these shows the producer, where its users choose its scope or it has none."""

    scope: str  # what its spans are then taken to have
    resource: Mapping[str, str] = {}
    keys: tuple[str, ...] = ()
    span_names: tuple[str, ...] = ()


class LogEvent(NamedTuple):
    """A log record that stands for a call. It is read as a span, with these attributes added."""

    name: str
    needs: tuple[str, ...]  # without any of these it has no usage, and is about something else
    names: Names = {}  # an attribute of the conventions, and the record's own that can fill it
    fixed: Mapping[str, str] = {}
    ignores: tuple[str, ...] = ()  # attributes that mean something else here
    milliseconds: str = ""  # the attribute with the call's duration


class Producer(NamedTuple):
    """Its attribute names are understood on every span. The rest holds for spans whose scope begins with `scope`."""

    name: str
    scope: str
    counts: Names = {}  # by token type
    costs: Names = {}  # by part of the cost
    facts: Names = {}  # response_model, request_model, provider, address, response_id, tier, and so on
    baggage: Names = {}  # the keys that it puts there, by owner. Under `carried`, what it puts before any other name.
    roles: Mapping[str, Mapping[str, Role]] = {}
    payloads: Mapping[str, Payload] = {}
    cost_scales: Mapping[str, Decimal] = {}  # nanodollars for one, of the costs that are not in USD
    zero_if_unknown: tuple[str, ...] = ()  # costs
    marks: Marks | None = None
    rewrites: tuple[Rewrite, ...] = ()
    quirks: tuple[Quirk, ...] = ()
    estimates: tuple[str, ...] = ()  # costs that are only its own estimate. Any other is the application's, and stands.
    helpers: str = ""  # names of spans that look like calls, but only prepare one or wrap one that has its own span
    extra_step: Names = {}  # counts of a step that the span's main counts leave out
    bare: BareNames | None = None
    model_above: str = ""  # the attribute of an ancestor that names the model
    blind_spots: tuple[BlindSpot, ...] = ()
    events: tuple[LogEvent, ...] = ()


AS_EVENT = " event "  # in the scope of an event, between its library's scope and its name
AT_VERSION = "@"  # in a scope, before the version, if a quirk depends on that
SUM = "*"  # at the end of a path: the sum of an object's numbers
RESTATED = "restated"  # in place of a token type, for counts that say nothing new

CACHE = "cache reads and writes"
CACHE_WRITES = "cache writes"
HOUR_CACHE = "one-hour cache writes"
TOOLS = "hosted tools, such as searches, containers and generated images"
STEPS = "Anthropic's advisor steps"
MEDIA = "audio and image tokens"
TIER = "the served tier"
HOST = "the host, so other providers behind OpenAI's client, and regional prices"
TOOL_INPUT = "Gemini's tool-use input"
EARLIER_ROUNDS = "all but the last round of Gemini's automatic function calling"


def blind_to(*things: str, scope: str = "") -> tuple[BlindSpot, ...]:
    return tuple(BlindSpot(each, scope) for each in things)


def usage(*names: str) -> tuple[str, ...]:
    return tuple(f"gen_ai.usage.{name}" for name in names)
