"""`enforce`: budgets that act on each request as it is about to be sent."""

import sys
from collections.abc import Callable, Sequence
from functools import cache, partial

from spancost.controls.budgets.decisions import BudgetExceeded, Decision, PlannedCall
from spancost.controls.budgets.sink import BudgetSink
from spancost.core.catalog.lookup import Catalog
from spancost.core.catalog.match import Match
from spancost.core.reading.apis.descriptor import SOCKET
from spancost.core.types import NANOS_PER_USD
from spancost.integrations.clients.exchange import Exchange, Refused
from spancost.integrations.clients.outgoing import Outgoing
from spancost.integrations.clients.presuming import presumed_for_job
from spancost.integrations.clients.request_size import Size, size_of
from spancost.integrations.clients.responses import ModelRequest
from spancost.support.logs import warn_once
from spancost.support.span_values import MAX_COUNT

# These clients pass an error of their own kind straight on, and would retry any other.
_CLIENT_ERRORS = {"openai": "OpenAIError", "anthropic": "AnthropicError"}
_PROMPTS = frozenset(("messages", "input", "inputs", "prompt", "previous_response_id", "input_file_id", "requests"))
_UNCOUNTED = (
    "A response from %s had no usage, so the budget counts its estimate."
    " For a stream from OpenAI's chat API, set stream_options={'include_usage': True}."
)
_DOWNGRADED = "Requests for %s are sent to %s: %s"


class Enforcer:
    def __init__(self, budgets: BudgetSink) -> None:
        self._budgets = budgets

    def __bool__(self) -> bool:
        """An edit of the budget file can turn it on or off."""
        return bool(self._budgets.enforced)

    def admit(self, exchange: Exchange, outgoing: Outgoing, catalog: Catalog) -> str | None:
        """The model to send in place of the request's, if any. Raises `Refused`."""
        request, decisions = exchange.request, list[Decision]()
        if not is_to_be_checked(request, outgoing):
            return None
        if request.endpoint.method == SOCKET:
            self._admit_session(request, catalog)
            return None
        provider, size = request.provider_in(catalog), size_of(outgoing.fields())
        # With no model, it is a call with no known price.
        model = first = request.model or request.route or request.address
        asked = catalog.named(model, provider)
        job = presumed_for_job(outgoing, catalog, request)
        try:
            for budget in self._budgets.enforced:
                prompt, output = size.counts(catalog.named(model, provider), budget._settings.strict)
                call = PlannedCall(provider=provider, input_tokens=prompt, max_output_tokens=output)
                if job is not None:
                    nanos = job.most if budget._settings.strict else job.likely
                    call = PlannedCall(provider=provider, estimate=nanos / NANOS_PER_USD)
                decisions.append(decision := budget._decide(model, True, call, _usable(asked, size, outgoing)))
                if decision.action == "block":
                    raise Refused(exceeded(decision))
                if decision.action == "downgrade" and decision.model:
                    warn_once(
                        "downgrade", (budget._tracker.name, model), _DOWNGRADED, model, decision.model, decision.reason
                    )
                    # A name from the user's table may have its provider before it, which that provider does not take.
                    model = decision.model if "/" in request.model else decision.model.rpartition("/")[2]
        except BaseException:
            _release(decisions)
            raise
        exchange.on_end.append(partial(_end, exchange, decisions))
        return None if model == first else model

    def _admit_session(self, request: ModelRequest, catalog: Catalog) -> None:
        """Nothing tells how long it will be, so nothing is reserved."""
        call = PlannedCall(provider=request.provider_in(catalog))
        for budget in self._budgets.enforced:
            if (decision := budget._decide(request.model or None, True, call, lambda _: False)).action == "block":
                raise Refused(exceeded(decision))


def is_to_be_checked(request: ModelRequest, outgoing: Outgoing) -> bool:
    """An application's own service can have a path that ends like a provider's, and must not be refused."""
    if request.endpoint.is_poll:
        return False
    if request.model or request.route or request.endpoint.is_sure:
        return True
    return request.is_versioned and not _PROMPTS.isdisjoint(outgoing.fields())


def _end(exchange: Exchange, decisions: Sequence[Decision]) -> None:
    """By now the call is booked."""
    _release(decisions)
    response = exchange.response() if exchange.request.endpoint.operation == "chat" else None
    if response and not (response.usage or response.charged or response.unbilled or response.result):
        warn_once("uncounted", exchange.request.model, _UNCOUNTED, exchange.request.model)


def _release(decisions: Sequence[Decision]) -> None:
    for decision in decisions:
        decision.release()


def _usable(asked: Match | None, size: Size, outgoing: Outgoing) -> Callable[[Match], bool]:
    def may_use(other: Match) -> bool:
        window, limit = other.context_window or MAX_COUNT, other.definition.get("max_output", MAX_COUNT)
        fits = size.input_tokens <= window and (size.output_limit or 0) <= limit
        return outgoing.can_rewrite and fits and asked is not None and other.provider == asked.provider

    return may_use


def exceeded(decision: Decision) -> BudgetExceeded:
    found = (getattr(sys.modules.get(module), name, None) for module, name in _CLIENT_ERRORS.items())
    return _also(*(each for each in found if isinstance(each, type)))(decision)


@cache
def _also(*bases: type) -> type[BudgetExceeded]:
    body = {"__module__": "spancost", "__reduce__": lambda error: (BudgetExceeded, (error.decision,))}
    return type("BudgetExceeded", (BudgetExceeded, *bases), body)
