"""`read_responses`: booking each call as it ends, and giving its response to its span, or to a span of our own."""

import time
import weakref
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from opentelemetry import context, trace
from opentelemetry.sdk.trace import SpanProcessor

from spancost.core import attribution
from spancost.core.pipeline import Pipeline
from spancost.core.pricing.parts import excess
from spancost.core.pricing.presuming import is_cut_off, planned
from spancost.core.reading.billed import billed_text
from spancost.core.reading.producers.known import UNKNOWN, producer_of
from spancost.core.reading.reader import may_be_call, read
from spancost.core.reading.targets import role_of
from spancost.core.types import BILLED, CACHED, DUPLICATE, NO_CALL, Amount, Record, Response, Span
from spancost.integrations.clients import hooks, own_spans
from spancost.integrations.clients.exchange import Exchange
from spancost.integrations.clients.line_spans import LineSpans
from spancost.integrations.clients.matching import GRACE, Candidate, Watched
from spancost.integrations.clients.outgoing import Outgoing
from spancost.integrations.clients.pending import Open, Pending
from spancost.integrations.clients.presuming import presumed_for
from spancost.integrations.clients.unseen import warn_of_unseen_clients
from spancost.integrations.sdk import internals, providers
from spancost.support import exits, workers
from spancost.support.collector import take_put_off_steps
from spancost.support.logs import report_fault
from spancost.support.workers import Worker, within

if TYPE_CHECKING:
    from spancost.integrations.clients.enforcing import Enforcer

_SETTLING_SECONDS = 2
_SEARCH_SECONDS = 60  # between searches for a provider that has the processor


class ResponseWatch:
    def __init__(self, processor: SpanProcessor, pipeline: Pipeline, enforcer: "Enforcer | None") -> None:
        self._enforcer = enforcer
        self._processor, self._pipeline, self._pending = processor, pipeline, Pending()
        self._tracer: Any = None
        self._next_search = 0.0
        self._making = context.create_key("spancost-making")  # holds the call while we make its span
        self._worker = Worker("making spans for calls that have none", self._sweep, GRACE / 2e9)
        hooks.listen(listener := _Listener(self))
        warn_of_unseen_clients(is_enforced=bool(enforcer))
        self._stop_listening = weakref.finalize(self, hooks.stop_listening, listener)
        self._stop_listening.atexit = False  # the provider's own shutdown comes later
        exits.watch(self)

    def attach(self, provider: Any) -> None:
        """Take the provider that has the processor."""
        if self._tracer is None and (chain := internals.chain_of(provider)):
            self._tracer = provider.get_tracer(own_spans.SCOPE)
            if internals.processors(chain)[0] is not self._processor:
                internals.put_first(chain, _Settler(self))

    def admit(self, exchange: Exchange, outgoing: Outgoing) -> str | None:
        catalog = self._pipeline.prices.catalog
        if plan := planned.get():
            plan.is_taken = True
        if self._pipeline.sinks:
            exchange.presume = partial(presumed_for, outgoing, catalog, plan, bool(self._enforcer))
        return self._enforcer.admit(exchange, outgoing, catalog) if self._enforcer else None

    def provider_at(self, host: str) -> str:
        return self._pipeline.prices.catalog.provider_at[host]

    def begun(self, exchange: Exchange) -> None:
        workers.resume()
        if self._tracer is None and time.monotonic() >= self._next_search:
            self.attach(providers.having(self._processor))
            self._next_search = time.monotonic() + _SEARCH_SECONDS
        watched, evicted = self._pending.add(exchange)
        exchange.on_end.append(partial(self._book, watched))
        if exchange.request.endpoint.holds:
            spans = LineSpans(lambda line: self._emit([Candidate(watched, line)]))
            exchange.on_result.append(partial(self._book_line, watched, spans))
            exchange.on_end.append(spans.end)
        self._emit(evicted)

    def started(self, live: Any) -> None:
        span = internals.plain(live)
        if span.scope == own_spans.SCOPE or (role := role_of(span.attributes)) in ("wrapper", "step"):
            return
        if producer_of[span.scope] is not UNKNOWN or may_be_call(span.attributes):
            self._pending.opened(span.key, Open(span.start, span.scope, role == "call"))

    def ending(self, live: Any, attributes: dict[str, Any]) -> Candidate | None:
        """Before the span is priced, so that its total has the calls made under it. Returns its own call, if any."""
        claimed = None
        try:
            span = internals.plain(live)
            # Another processor's own span claims the response as any other would.
            if span.scope == own_spans.SCOPE and (made_for := context.get_value(self._making)):
                return cast(Candidate, made_for)
            take_put_off_steps()
            claimed = self._claim(span, attributes)
            self._emit(self._pending.closed(span))
        except Exception as error:
            report_fault(error, "matching a span with its response")
        return claimed

    def settle(self, even_open: bool = False) -> None:
        """Give a span to every call that is over."""
        take_put_off_steps()
        self._emit(self._pending.rest(even_open))

    def before_exit(self, seconds: float, is_sudden: bool) -> None:
        """Sinks wait for the spans. An exporter can need a lock that the thread which a signal stopped is holding."""
        if self._pipeline.sinks and not self._worker.is_paused:
            within(min(seconds, _SETTLING_SECONDS), partial(self.settle, even_open=is_sudden))

    def close(self) -> None:
        exits.forget(self)
        self._stop_listening()
        self._worker.stop()
        self.settle(even_open=True)

    def _sweep(self) -> None:
        take_put_off_steps()
        self._emit(self._pending.due())

    def _book(self, watched: Watched) -> None:
        """On the application's thread, before the client hands it the response."""
        given, booked = watched.given, None
        try:
            response = watched.exchange.response()
            if response and response.result:
                span, owner = self._span_of(watched, response), attribution.given_in(watched.exchange.context)
                watched.is_repeat = not self._pipeline.book(span, owner)[1]
            elif response and self._pipeline.sinks and not watched.is_claimed(response):
                booked = self._provisional(watched, response)
                booked = _beyond(booked, self._provisional(watched, given)) if given else booked
            if response and response.id and response.usage and not (response.result or is_cut_off(response)):
                self._pipeline.counter.note_answer(response.id)
        finally:
            self._pending.ended(watched, booked, given, self._pipeline.tell)

    def _book_line(self, watched: Watched, spans: LineSpans, line: Response) -> None:
        cost, is_new = self._pipeline.book(self._span_of(watched, line), attribution.given_in(watched.exchange.context))
        if is_new and (result := line.result):  # a relay has not seen the poll that named the batch's file
            spans.add(line.replace(result=result._replace(job=self._pipeline.counter.batch_of(result.job))), cost)

    def _provisional(self, watched: Watched, response: Response) -> Record:
        return self._pipeline.provisional(
            self._span_of(watched, response), attribution.given_in(watched.exchange.context)
        )

    def _claim(self, span: Span, attributes: dict[str, Any]) -> Candidate | None:
        call = read(span)
        if call is NO_CALL or call.target.role in ("wrapper", "step") or call.unbilled == CACHED:
            return None
        if found := self._pending.claim(span, call):
            attributes.setdefault(BILLED, billed_text(found.response))
            attributes.update(found.watched.exchange.request.downgrade_attributes)
        return found

    def _emit(self, calls: Iterable[Candidate]) -> None:
        for call in calls:
            try:
                self._make_span(call)
            except Exception as error:
                report_fault(error, "making a span for a call")

    def _make_span(self, call: Candidate) -> None:
        watched, response, booked = call
        plain, parent = self._span_of(watched, response), watched.exchange.context
        if watched.claimant:  # that span has a part of the usage, and counting looks for it above
            sampled = trace.SpanContext(*watched.claimant, False, trace.TraceFlags(trace.TraceFlags.SAMPLED))
            parent = trace.set_span_in_context(trace.NonRecordingSpan(sampled), parent)
        token = context.attach(context.set_value(self._making, call, parent))
        try:
            span: trace.Span = trace.INVALID_SPAN
            if self._tracer and not context.get_value(context._SUPPRESS_INSTRUMENTATION_KEY):
                tracer = internals.without_pool(self._tracer)
                span = tracer.start_span(
                    plain.name, kind=trace.SpanKind.CLIENT, attributes=plain.attributes, start_time=plain.start
                )
            if span.is_recording():
                internals.add_attributes(span, {BILLED: billed_text(response)})
                span.end(plain.end)
            else:  # sinks get the call all the same
                self._pipeline.counter.start(plain.key, plain.parent, lambda: None, attribution.given())
                self._pipeline.end(plain, booked)
        finally:
            context.detach(token)

    def _span_of(self, watched: Watched, response: Response) -> Span:
        resource = self._tracer.resource.attributes if self._tracer else {}
        return own_spans.span_for(watched.exchange, response, watched.parent, resource, self._pipeline.prices.catalog)


def _beyond(whole: Record, counted: Record) -> Record | None:
    """What a stream came to after a span had claimed its beginning."""
    rest = whole.cost.amount and excess(whole.cost.amount, counted.cost.amount or Amount(0, 0, 0, {}))
    cost = whole.cost.replace(status=DUPLICATE, amount=rest)
    return whole.replace(call=whole.call.replace(usage={}, presumed=None), cost=cost, is_call=False) if rest else None


class _Listener:
    """A weak one, so that a processor that nobody shut down does not keep the hooks for ever."""

    def __init__(self, watch: ResponseWatch) -> None:
        self._watch = weakref.ref(watch)

    def admit(self, exchange: Exchange, outgoing: Outgoing) -> str | None:
        return watch.admit(exchange, outgoing) if (watch := self._watch()) else None

    def begun(self, exchange: Exchange) -> None:
        if watch := self._watch():
            watch.begun(exchange)

    def provider_at(self, host: str) -> str:
        return watch.provider_at(host) if (watch := self._watch()) else ""


class _Settler(SpanProcessor):
    """Stands first in the chain, so that our spans are made before the exporters flush or stop."""

    def __init__(self, watch: ResponseWatch) -> None:
        self._watch = watch

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        self._watch.settle()
        return True

    def shutdown(self) -> None:
        self._watch.close()
