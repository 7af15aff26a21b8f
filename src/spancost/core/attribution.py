"""Saying whose spend the calls in a block of code are."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple, cast

from opentelemetry import baggage, context
from opentelemetry.context import Context

from spancost.core.types import OWNER_KEYS, Attributes, Owner
from spancost.support.logs import warn_once
from spancost.support.span_values import as_text

_PROMPT, _VERSION = OWNER_KEYS["prompt"], OWNER_KEYS["prompt_version"]
_KEY = context.create_key("spancost-owner")
_STAYS = "attribute_to: %r is not put into baggage, so other services do not get it. To send it, add it to `carry`."
# Called as a block is entered. An exporter uses this to begin watching spans start.
on_enter: list[Callable[[], None]] = []
is_used = False  # until it is, spans need not look into the context
baggage_keys = frozenset[str]()  # those that go into baggage; empty while no processor has that turned on


class Given(NamedTuple):
    """What a context says about whose its calls are."""

    owner: Owner  # by `attribute_to`
    baggage: Attributes | None = None
    inherited: Owner | None = None  # from spans that would be the call's ancestors, had it stayed on their thread


@contextmanager
def attribute_to(
    *,
    project: str | None = None,
    agent: str | None = None,
    session: str | None = None,
    user: str | None = None,
    prompt: str | None = None,
    prompt_version: str | int | None = None,
    attributes: Mapping[str, str | int] | None = None,
) -> Iterator[None]:
    """Attribute every call that starts inside the block. Blocks nest, and the inner one wins.

        with attribute_to(user="u-17", attributes={"tenant": "acme"}):
            client.chat.completions.create(...)

    It lives in OpenTelemetry's context, so it follows asyncio tasks, and threads that are given the context.
    """
    fields = dict(zip(OWNER_KEYS.values(), (project, agent, session, user, prompt, prompt_version), strict=True))
    with owned_by(owner_of({**(attributes or {}), **fields})):
        yield


def owned_by(owner: Owner) -> AbstractContextManager[None]:
    global is_used
    is_used = True
    for hook in on_enter:
        hook()
    outer = cast(Given | None, context.get_value(_KEY))
    inner = Given(overlay(outer.owner, owner), outer.baggage, outer.inherited) if outer else Given(owner)
    return _attached(context.set_value(_KEY, inner, _with_baggage(owner) if baggage_keys else None))


def resumed(earlier: Given) -> AbstractContextManager[None]:
    """For work on behalf of a call that was made in another context."""
    global is_used
    is_used = True
    return _attached(context.set_value(_KEY, earlier))


@contextmanager
def _attached(held: Context) -> Iterator[None]:
    token = context.attach(held)
    try:
        yield
    finally:
        context.detach(token)


def _with_baggage(owner: Owner) -> Context:
    held = context.get_current()
    for key in owner.keys() - baggage_keys:
        warn_once("baggage", key, _STAYS, key)
    if _PROMPT in owner and baggage.get_baggage(_PROMPT, held) not in (None, owner[_PROMPT]):
        held = baggage.remove_baggage(_VERSION, held)
    for key, value in owner.items():
        held = baggage.set_baggage(key, value, held) if key in baggage_keys else held
    return held


def overlay(outer: Owner, inner: Owner) -> Owner:
    owner = outer | inner
    if _PROMPT in inner and _VERSION not in inner and outer.get(_PROMPT, inner[_PROMPT]) != inner[_PROMPT]:
        owner.pop(_VERSION, None)  # it is another prompt's version
    return owner


def owner_of(fields: Mapping[str, object]) -> Owner:
    return {as_text(key): text for key, value in fields.items() if value is not None and (text := as_text(str(value)))}


def given(parent_context: Context | None = None) -> Given | None:
    """A context that was made for a span's parent need not hold what the enclosing blocks say."""
    if not is_used:
        return None
    around = given_in(context.get_current())
    if not (parent_context and (own := given_in(parent_context))):
        return around
    return own if own.owner or not around else around._replace(baggage=own.baggage or around.baggage)


def given_in(held: Context) -> Given | None:
    found = cast(Given | None, held.get(_KEY))
    if not (baggage_keys and held and (entries := baggage.get_all(held))) or (found and found.baggage):
        return found
    return Given(found.owner, entries, found.inherited) if found else Given({}, entries)


def with_given(parent_context: Context | None) -> Context | None:
    """The context for a span's parent, with what the enclosing blocks say in it, for use on another thread."""
    found = given(parent_context)
    return context.set_value(_KEY, found, parent_context) if found else parent_context
