"""What happens to a request, whichever transport brought it: admit, price, forward, answer."""

import asyncio
import hmac
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from google.protobuf.message import Message
from opentelemetry.metrics import CallbackOptions, Meter, Observation

from spancost.otlp import proto_codec
from spancost.otlp.batches import BatchPricer, Identity
from spancost.pipeline import Pipeline
from spancost.relay.decoding import checked, parsed
from spancost.relay.forwarders import Forwarder
from spancost.relay.protocol import TRACES, Refusal, Signal, refusal
from spancost.relay.refusals import RefusalLog
from spancost.relay.settings import Listening
from spancost.support.logs import report_fault

_BODIES_IN_FLIGHT = 4  # times the body limit
_RETRY_SECONDS = 1

Results = list[tuple[Identity, bytes]]


class Ticket:
    """An admitted request's share of the memory for bodies."""

    def __init__(self, relay: "Relay") -> None:
        self._relay = relay
        self.size = 0

    def grow(self, size: int) -> None:
        relay, limit = self._relay, self._relay.listening.max_body
        self.size += size
        relay.bytes_in_flight += size
        if self.size > limit:
            raise too_large(limit)
        if relay.bytes_in_flight > limit * _BODIES_IN_FLIGHT:
            raise refusal(503, "too much data is in flight", _RETRY_SECONDS)


def too_large(limit: int) -> Refusal:
    return refusal(413, f"the body is larger than the limit of {limit:,} bytes")


class Relay:
    def __init__(
        self, listening: Listening, pipeline: Pipeline, forwarders: Mapping[str, Forwarder], meter: Meter
    ) -> None:
        self.listening, self._forwarders = listening, forwarders
        self.requests_in_flight = self.bytes_in_flight = 0
        self.is_draining = False
        self._pricer = BatchPricer(pipeline, proto_codec.encode)
        # One thread, so that batches are counted in order and a large one does not hold up the health check.
        self._thread = ThreadPoolExecutor(1, "spancost: pricing")
        self.refusals = RefusalLog()
        self._requests = meter.create_counter("spancost.relay.requests", "{request}", "Requests, by HTTP status.")
        self._spans = meter.create_counter("spancost.relay.spans", "{span}", "Spans, by what the backend said.")
        meter.create_observable_gauge("spancost.relay.requests_in_flight", [self._read_in_flight], "{request}")

    def authorise(self, headers: Mapping[str, str]) -> None:
        if token := self.listening.token:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if (
                not hmac.compare_digest(given.strip().encode("utf-8", "replace"), token.encode())
                or scheme.lower() != "bearer"
            ):
                raise refusal(401, "the relay needs its bearer token")

    @contextmanager
    def admit(self, signal: Signal, headers: Mapping[str, str]) -> Iterator[Ticket]:
        """Entered before the body is read. Whatever goes wrong inside leaves as a `Refusal`."""
        ticket, status = Ticket(self), 499
        self.requests_in_flight += 1
        try:
            self.authorise(headers)
            if self.is_draining or self.requests_in_flight > self.listening.max_requests:
                raise refusal(503, "the relay is stopping" if self.is_draining else "too many requests", _RETRY_SECONDS)
            yield ticket
            status = 200
        except Refusal as refused:
            status = refused.http_status
            what = (
                f"Forwarding {signal.name} failed" if refused.is_backends else f"A request of {signal.name} was refused"
            )
            self.refusals.tell(what, refused)
            raise
        except Exception as error:
            report_fault(error, "relaying a request")
            raise refusal(status := 503, "the relay failed", _RETRY_SECONDS) from None
        finally:
            self.requests_in_flight -= 1
            self.bytes_in_flight -= ticket.size
            self._requests.add(1, {"signal": signal.name, "status": str(status)})

    async def export(self, signal: Signal, body: bytes, is_json: bool, headers: Mapping[str, str]) -> Message:
        """Returns only once the backend has accepted the request."""
        if (forwarder := self._forwarders.get(signal.name)) is None:
            raise refusal(404, f"no endpoint is set for {signal.name}")
        body, results = await asyncio.wrap_future(self._thread.submit(self.prepare, signal, body, is_json))
        passed = {name: headers[name] for name in self.listening.passed_headers if name in headers}
        try:
            answer = await forwarder.send(body, passed)
        except (Refusal, asyncio.CancelledError) as failure:
            if isinstance(failure, Refusal):
                failure.is_backends = True
            if not isinstance(failure, Refusal) or failure.is_retryable:
                self._thread.submit(self._pricer.expect_again, results)
            self._spans.add(len(results), {"outcome": "refused"})
            raise
        if signal is TRACES:
            rejected = min(max(answer.partial_success.rejected_spans, 0), len(results))  # type: ignore[attr-defined]
            self._spans.add(len(results) - rejected, {"outcome": "accepted"})
            self._spans.add(rejected, {"outcome": "rejected"})
        return answer

    def prepare(self, signal: Signal, body: bytes, is_json: bool) -> tuple[bytes, Results]:
        """The protobuf to forward."""
        body = checked(signal, body, is_json).body
        if signal is not TRACES:
            return body, []
        request: Any = parsed(signal, body)
        try:
            messages, spans = proto_codec.spans_of(request)
            results = self._pricer.price(spans)
            for span, (_, encoded) in zip(messages, results, strict=True):
                if encoded:
                    span.MergeFromString(encoded)
            return request.SerializeToString(), results
        except Exception as error:
            report_fault(error, "pricing a batch")
            return body, []

    async def close(self) -> None:
        for forwarder in self._forwarders.values():
            await forwarder.close()
        self._thread.shutdown()

    def _read_in_flight(self, _: CallbackOptions) -> list[Observation]:
        return [Observation(self.requests_in_flight)]
