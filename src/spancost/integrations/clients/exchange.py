"""One request to a model and its response. Its methods never raise, since they run inside the application's reads."""

import os
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from threading import get_ident
from typing import Protocol

from opentelemetry import context, trace

from spancost.core.catalog.hosts import telling_path
from spancost.core.pricing.presuming import is_cut_off
from spancost.core.reading.apis.descriptor import FILE, SOCKET, Endpoint
from spancost.core.reading.apis.fields import Json
from spancost.core.reading.apis.known import API_AT, UNKNOWN_ENDPOINT, endpoint_at
from spancost.core.reading.apis.routes import is_versioned, may_be_billed, route_of
from spancost.core.types import Presumed, Response, SpanKey
from spancost.integrations.clients.bodies import AWS_EVENTS, AwsTurns, Body, body_for
from spancost.integrations.clients.failures import may_have_been_billed
from spancost.integrations.clients.outgoing import Outgoing
from spancost.integrations.clients.responses import NO_HEADERS, Headed, ModelRequest, headed, response_to, unread
from spancost.integrations.clients.result_bodies import ResultFile, ResultList
from spancost.integrations.clients.sessions import Turns
from spancost.support.bounded import Memo
from spancost.support.collector import when_safe
from spancost.support.compression import DAMAGED, Expand, expander, uncompressed
from spancost.support.logs import report_fault, warn_once
from spancost.support.span_values import as_text

_UNREADABLE = "spancost cannot read responses in the encoding %r, so their costs come from their spans alone."
_INNER_KEPT = 8
_BATCH = 1 << 14
_MAX_PATH = 400
_BILLED_METHODS = ("POST", SOCKET)
_routes: Memo[tuple[str, str, str], str] = Memo(
    lambda key: as_text(key[1] + route_of(key[2])) if may_be_billed(key[0], key[2]) else "", 256
)
_telling_paths: Memo[str, str] = Memo(telling_path, 256)


class Refused(Exception):
    """A listener forbids the request. Its `error` is the only one that we raise into an application."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Listener(Protocol):
    def admit(self, exchange: "Exchange", outgoing: Outgoing) -> str | None:
        """Another model to ask for, only if the request can be rewritten. It may raise `Refused`."""

    def begun(self, exchange: "Exchange") -> None: ...

    def provider_at(self, host: str) -> str:
        """Empty if it is no provider's."""


listeners: tuple[Listener, ...] = ()  # replaced by `hooks`, and never changed
_sending: ContextVar["Exchange | None"] = ContextVar("spancost_sending", default=None)


class Exchange:
    """`with exchange:` goes around the sending, up to the response's headers."""

    def __init__(self, request: ModelRequest) -> None:
        self.request, self.context = request, context.get_current()
        self.id = int.from_bytes(os.urandom(16))  # for its record, until it has a span
        self.start, self.end = time.time_ns(), 0
        self.is_sending, self._is_over, self._process = True, False, os.getpid()
        self.on_end: list[Callable[[], None]] = []  # the last is called first
        self.on_result: list[Callable[[Response], None]] = []  # if its response has many
        self.inner: deque[Exchange] | None = None  # the latest that were made in this process while it was being sent
        self._reading: tuple[Headed, Body, Expand] | None = None
        self._response: Response | None = None
        self.presume: Callable[[ModelRequest], Presumed] | None = None  # it holds the request's body, until the end
        self._presumed: Presumed | None = None
        self._unread: list[bytes] = []
        self._unread_size = self._thread = 0

    @property
    def parent(self) -> SpanKey | None:
        """The span that was current when its request was sent."""
        current = trace.get_current_span(self.context).get_span_context()
        return (current.trace_id, current.span_id) if current.is_valid else None

    def __enter__(self) -> None:
        self._token = _sending.set(self)

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        self.is_sending = False
        with suppress(ValueError):  # the collector may close a coroutine in some other context
            _sending.reset(self._token)
        del self._token
        if failure is not None:
            if not self._is_over and may_have_been_billed(failure):
                self._response = unread(self.request, is_cut_off=True)
            self.finish(False)

    def wants(self, status: int, headers: Mapping[str, str], is_decoded: bool = False) -> bool:
        """Tell of the response's headers. If True, `feed` and `finish` must follow."""
        encoding = "" if is_decoded else headers.get("content-encoding", "")
        is_success = 200 <= status < 300  # no provider bills an error
        if is_success and self.request.endpoint is UNKNOWN_ENDPOINT:
            self._response = unread(self.request, is_cut_off=False)
        elif is_success and (expand := expander(encoding)):
            self._reading = headed(headers, self.request.endpoint), self._body_for(headers), expand
            return True
        elif is_success:
            warn_once("encoding", encoding[:20], _UNREADABLE, encoding[:20])
            self._response = unread(self.request, is_cut_off=False)
        self.finish(False)
        return False

    def turns(self) -> Turns | None:
        """A reader for its calls, if it opens a session."""
        session = API_AT[self.request.endpoint].session
        return Turns(session(), self.request, self.context, _begin_turn) if session else None

    def _body_for(self, headers: Mapping[str, str]) -> Body:
        api, content_type = API_AT[self.request.endpoint], headers.get("content-type", "").lower()
        if holds := self.request.endpoint.holds:
            reading = api, self.request.ordered.id, partial(_tell_result, self.request, self.on_result)
            return ResultFile(*reading, headers.get("content-range", "")) if holds == FILE else ResultList(*reading)
        turns = self.turns() if AWS_EVENTS in content_type else None
        return AwsTurns(api, turns) if turns else body_for(content_type, api)

    def take_as_decoded(self) -> None:
        """For a client that says only as it reads whether it decompresses."""
        if (reading := self._reading) and reading[2] is not uncompressed:
            self._reading = reading[0], reading[1], uncompressed

    def feed(self, data: bytes) -> None:
        """Small pieces are read in batches. Only our reading waits for that, never the application."""
        self._unread.append(data)
        self._unread_size += len(data)
        self._thread = get_ident()
        if self._unread_size >= _BATCH:
            self._catch_up()

    def _catch_up(self) -> None:
        pieces, self._unread, self._unread_size = self._unread, [], 0
        if pieces and (reading := self._reading):
            try:
                for data in (b"".join(pieces[:-1]), pieces[-1]):  # the last can be large, and is not copied
                    for piece in reading[2](data):
                        reading[1].feed(piece)
            except DAMAGED:
                self.finish(False)
            except Exception as error:
                self.finish(False)
                report_fault(error, "reading a response")

    def finish(self, is_complete: bool) -> None:
        """The collector may call this at any point of any thread. Then it takes no lock, and starts nothing."""
        if self._is_over:
            return
        self._is_over = True
        try:
            self._catch_up()
            if self._reading:
                self._reading[1].end(is_complete)
            self._response = self.response()
        except Exception as error:
            report_fault(error, "reading a response")
        self._reading, self.presume, self.end = None, None, time.time_ns()
        when_safe(self._announce_end)

    def tell(self, response: Json | None, is_over: bool) -> None:
        """For a turn of a session, in place of `wants`, `feed` and `finish`."""
        self._response = None if response is None else response_to(self.request, NO_HEADERS, response, is_over)
        if is_over:
            self.finish(True)

    def _announce_end(self) -> None:
        while self.on_end and self._process == os.getpid():  # what began before a fork is the parent's to count
            try:
                self.on_end.pop()()
            except Exception as error:
                report_fault(error, "booking a call")

    def response(self) -> Response | None:
        """What is known so far. Another thread than the one that reads the stream may be a batch behind."""
        found, presume = self._read_so_far(), self.presume
        if found is None or presume is None or found.presumed or found.charged or found.unbilled:
            return found
        if (found.usage and not is_cut_off(found)) or self.request.endpoint.is_poll:
            return found
        try:
            self._presumed = self._presumed or presume(self.request)
        except Exception as error:
            report_fault(error, "estimating a call")
        return found.replace(presumed=self._presumed)

    def _read_so_far(self) -> Response | None:
        if self.inner and any(each.response() for each in tuple(self.inner)):
            return None  # a route in this process answered it, and the calls that it made are the billed ones
        if self._unread and self._thread == get_ident():
            self._catch_up()
        if (reading := self._reading) is None:
            return self._response
        if reading[1].has_many_calls:
            return None
        stream = reading[1].stream
        is_whole = stream.is_whole  # read first: the response that goes with it is already in place
        if not (stream.response or reading[0].usage or self._is_over):
            return None
        found = response_to(self.request, reading[0], stream.response, is_whole)
        # A job that is streamed may yet finish on this connection.
        return None if found and found.result and found.result.is_pending and not self._is_over else found


def endpoint_for(method: str, host: str, path: str) -> tuple[Endpoint, str] | None:
    """As `endpoint_at`, and also for any other request that a provider may bill."""
    if found := endpoint_at(method, path):
        return found
    return (UNKNOWN_ENDPOINT, "") if method in _BILLED_METHODS and _route(host, path) else None


def _route(host: str, path: str) -> str:
    """Empty if the host is no provider's, or the path is free."""
    for listener in listeners:
        if provider := listener.provider_at(host):
            return _routes[provider, host, path[:_MAX_PATH]]
    return ""


def begin(outgoing: Outgoing, host: str, port: int | None, path: str, provider: str = "") -> Exchange | None:
    """If its request then has a `first_model`, the caller must send `model` in place of that."""
    port = None if port in (80, 443) else port  # some clients state it, and others do not
    route = _route(host, path) if outgoing.endpoint.method in _BILLED_METHODS else ""
    request = ModelRequest(
        outgoing.endpoint,
        host,
        port,
        outgoing.path_model,
        path=_telling_paths[host + path[:200]],
        route=route,
        provider=provider,
        is_versioned=is_versioned(path),
    )
    outer = outer if (outer := _sending.get()) and outer.is_sending else None
    # One client can run on another, as httpx can on aiohttp. Of one request, only the outer sending is read.
    if not listeners or (
        outer and (outer.request.endpoint, outer.request.address) == (request.endpoint, request.address)
    ):
        return None
    exchange = Exchange(request.with_fields(outgoing.outline(), outgoing.header))
    if outer:
        outer.inner = outer.inner or deque(maxlen=_INNER_KEPT)
        outer.inner.append(exchange)
    try:
        for listener in listeners:
            if model := listener.admit(exchange, outgoing):
                request = exchange.request
                exchange.request = request._replace(model=model, first_model=request.first_model or request.model)
    except BaseException:
        exchange.finish(False)
        raise
    for listener in listeners:
        listener.begun(exchange)
    return exchange


def _tell_result(request: ModelRequest, hearers: list[Callable[[Response], None]], result: Response) -> None:
    for hear in hearers:
        when_safe(partial(hear, result.replace(address="" if result.platform else request.address)))


def _begin_turn(request: ModelRequest, held: context.Context) -> Exchange:
    """It is under way already, so no listener can refuse it."""
    exchange = Exchange(request)
    exchange.context, exchange.is_sending = held, False
    for listener in listeners:
        listener.begun(exchange)
    return exchange
