"""Adding the costs to a request. One thread does it for all, so that batches are counted in order."""

from typing import Any, NamedTuple

from spancost.otlp import proto_codec
from spancost.otlp.batches import BatchPricer, Identity
from spancost.otlp.sieve import Sieve
from spancost.pipeline import Pipeline
from spancost.relay.decoding import Checked, parsed
from spancost.relay.protocol import TRACES, Signal
from spancost.support.logs import report_fault


class Priced(NamedTuple):
    body: bytes
    items: int
    results: list[tuple[Identity, bytes]]


class RequestPricer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pricer = BatchPricer(pipeline, proto_codec.encode)
        self._sieve = Sieve(pipeline)

    def price(self, signal: Signal, given: Checked) -> Priced:
        unchanged = Priced(given.body, len(given.items), [])
        if signal is not TRACES:
            return unchanged
        request: Any = parsed(signal, given.body)
        try:
            messages, spans = self._sieve.spans_of(request, *given)
            results = self._pricer.price(spans)
            for message, (_, encoded) in zip(messages, results, strict=True):
                if encoded:
                    message.MergeFromString(encoded)
            return Priced(request.SerializeToString(), len(given.items), results)
        except Exception as error:
            report_fault(error, "pricing a batch")
            return unchanged

    def expect_again(self, priced: Priced) -> None:
        self._pricer.expect_again(priced.results)
