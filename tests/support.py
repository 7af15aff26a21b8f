"""Helpers that need only the SDK."""

import itertools
import json
import os
import random
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from opentelemetry import context, propagate, trace
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from spancost import CostSpanExporter, CostSpanProcessor
from tests.commands import run_command

ROOT = Path(__file__).parent.parent
MS = 10**6
NOON = 1_797_595_200 * 10**9  # 2026-12-18 12:00 UTC, a Friday
CALL_USD = 0.0035  # chat() as it comes: 1,000 tokens at $2.50 and 100 at $10 per million
_USAGE = {
    "cache_read": "gen_ai.usage.cache_read.input_tokens",
    "cache_write": "gen_ai.usage.cache_creation.input_tokens",
    "reasoning": "gen_ai.usage.reasoning.output_tokens",
    "searches": "gen_ai.usage.web_search_requests",
    "id": "gen_ai.response.id",
    "provider": "gen_ai.provider.name",
    "tier": "openai.response.service_tier",
}


def chat(model="gpt-4o", input=1000, output=100, operation="chat", **more):
    given = {
        "gen_ai.operation.name": operation,
        "gen_ai.request.model": model,
        "gen_ai.usage.input_tokens": input,
        "gen_ai.usage.output_tokens": output,
    }
    return {key: value for key, value in given.items() if value is not None} | {_USAGE[k]: v for k, v in more.items()}


def agent(**counts):
    return chat(operation="invoke_agent", **{"input": None, "output": None} | counts)


class App:
    """A real tracer provider. Times are milliseconds after NOON, and by default each event comes one after the last."""

    def __init__(self, via="processor", provider=None, **options):
        self.sink = InMemorySpanExporter()
        self.provider = provider or TracerProvider(resource=Resource({"service.name": "shop"}), shutdown_on_exit=False)
        if via == "processor":
            self.provider.add_span_processor(CostSpanProcessor(**options))
        exporter = CostSpanExporter(self.sink, **options) if via == "exporter" else self.sink
        self.provider.add_span_processor(SimpleSpanProcessor(exporter))
        self._clock = itertools.count(10, 10)

    def start(self, attributes=None, parent=None, scope="app", at=None):
        above = parent and trace.set_span_in_context(parent)
        return self.provider.get_tracer(scope).start_span(
            "span", above, attributes=attributes, start_time=self._time(at)
        )

    def end(self, span, at=None, failed=False):
        """Returns the attributes that reached the exporter."""
        if failed:
            span.set_status(trace.StatusCode.ERROR)
        span.end(self._time(at))
        return dict(self.sink._finished_spans[-1].attributes)

    def span(self, attributes=None, parent=None, scope="app", at=None, failed=False):
        return self.end(self.start(attributes, parent, scope, at), at if at is None else at + 1, failed)

    def call_now(self, attributes=None):
        """With the real time, as budgets need."""
        self.provider.get_tracer("app").start_span("span", attributes=attributes or chat()).end()

    @property
    def nanos(self):
        return sum(span.attributes.get("estimated_total_cost", 0) for span in self.sink.get_finished_spans())

    def _time(self, at):
        return NOON + int((next(self._clock) if at is None else at) * MS)


@contextmanager
def received(baggage):
    token = context.attach(propagate.extract({"baggage": baggage}))
    try:
        yield
    finally:
        context.detach(token)


def otlp_span(number, attributes=(), parent=None, trace_id=1, start=0, end=10, **fields):
    def value(plain):
        kinds = {str: "stringValue", bool: "boolValue", float: "doubleValue"}
        return {kinds[type(plain)]: plain} if type(plain) in kinds else {"intValue": str(plain)}

    return {
        "traceId": f"{trace_id:032x}",
        "spanId": f"{number:016x}",
        **({"parentSpanId": f"{parent:016x}"} if parent else {}),
        "name": "span",
        "startTimeUnixNano": str(NOON + start * MS),
        "endTimeUnixNano": str(NOON + end * MS),
        "attributes": [{"key": key, "value": value(each)} for key, each in dict(attributes).items()],
        **fields,
    }


def otlp_request(*spans, scope="app", service="shop"):
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
    return {"resourceSpans": [{"resource": resource, "scopeSpans": [{"scope": {"name": scope}, "spans": list(spans)}]}]}


def lines(*requests):
    return "".join(f"{json.dumps(request)}\n" for request in requests)


def unpack(request):
    """Each span of an OTLP/JSON request as (its scope, its fields, its attributes)."""

    def plain(value):
        for kind, inner in value.items():
            if kind == "kvlistValue":
                return {pair["key"]: plain(pair["value"]) for pair in inner.get("values", ())}
            if kind == "arrayValue":
                return tuple(map(plain, inner.get("values", ())))
            return int(inner) if kind == "intValue" else float(inner) if kind == "doubleValue" else inner
        return None

    return [
        (
            scoped.get("scope", {}),
            span,
            {pair["key"]: plain(pair.get("value", {})) for pair in span.get("attributes", ())},
        )
        for group in request.get("resourceSpans", ())
        for scoped in group["scopeSpans"]
        for span in scoped["spans"]
    ]


def attributes_by_id(requests):
    return {int(span["spanId"], 16): attributes for request in requests for _, span, attributes in unpack(request)}


def cli(*arguments, stdin=None, code=0):
    done = run_command(list(map(str, arguments)), stdin)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def enrich(text, *flags):
    return [json.loads(line) for line in cli("enrich", "-", *flags, stdin=text).stdout.splitlines()]


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=120, cwd=ROOT, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def examples(count):
    """For a property test. The quick loop tries only a share of them."""
    return max(round(count * float(os.environ.get("PROPERTY_SHARE", 1))), 1)


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def damaged(data, rounds):
    """Seeded copies with a few bytes changed, added or cut off."""
    chance = random.Random(len(data))
    for _ in range(rounds):
        copy = bytearray(data)
        for _ in range(chance.choice((1, 1, 2, 5))):
            at, other = chance.randrange(len(copy)), chance.randrange(len(data))
            copy[at : at + chance.choice((0, 1, 1, 1, 9))] = chance.choice(
                (chance.randbytes(1), data[other : other + 9])
            )
        yield bytes(copy[: chance.choice((None, None, None, at))])


def self_signed(folder):
    """The paths of a certificate for loopback, and of its key."""
    certificate, key = folder / "cert.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key
