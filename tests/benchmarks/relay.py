"""A real relay process, protobuf over HTTP in and out, beside the SDK's encoder and a pass-through collector."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler
from statistics import median

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from spancost.otlp.proto_codec import parse
from stand_in import serving
from tests.benchmarks.measure import llm_attributes, memory_mb, plain_attributes, show, tracer_with
from tests.peers import programs
from tests.relays import relay
from tests.support import eventually

BATCH = 500


class Counting(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    last = 0.0

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        Counting.last = time.monotonic()
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


def sdk_batch(calls):
    """Traces of a root and nineteen children. So many of the twenty are LLM spans."""
    tracer = tracer_with(SimpleSpanProcessor(sink := InMemorySpanExporter()))
    for _ in range(BATCH // 20):
        own, *children = [plain_attributes() for _ in range(20 - calls)] + [llm_attributes() for _ in range(calls)]
        root = tracer.start_span("request", attributes=own)
        for attributes in children:
            tracer.start_span("step", trace.set_span_in_context(root), attributes=attributes).end()
        root.end()
    return sink.get_finished_spans()


def bodies(templates, count):
    """Each with new trace ids and response ids, or the relay would take it for a retry."""
    for number in range(count):
        request, salt = parse(templates[number % len(templates)]), os.urandom(8)
        for span in request.resource_spans[0].scope_spans[0].spans:
            span.trace_id = salt + span.trace_id[8:]
            if span.attributes[4].key == "gen_ai.response.id":
                span.attributes[4].value.string_value += salt.hex()
        yield request.SerializeToString()


def cpu_seconds(process):
    with open(f"/proc/{process.pid}/stat") as stat:
        return sum(map(int, stat.read().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


def send(running, work):
    """Over one connection, as an exporter does."""
    with closing(HTTPConnection("127.0.0.1", running.http_port)) as connection:
        for body in work:
            connection.request("POST", "/v1/traces", body, {"content-type": "application/x-protobuf"})
            with connection.getresponse() as reply:
                said = reply.read()
            assert reply.status == 200, said


def spans_per_second(running, work):
    began = time.monotonic()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda first: send(running, work[first::4]), range(4)))
    eventually(lambda: time.monotonic() - Counting.last > 1, 120)  # a collector answers before it forwards
    return len(work) * BATCH / (Counting.last - began)


def run(folder):
    mixed_traffic()
    only_llm_spans()


def mixed_traffic():
    templates = [encode_spans(sdk_batch(2)).SerializeToString() for _ in range(20)]
    with serving(Counting) as url, relay("--forward", url) as running:
        ratios, times = [], []
        for _ in range(80):
            work, began = list(bodies(templates, 50)), time.process_time()
            for body in work:
                parse(body).SerializeToString()
            codec, began = time.process_time() - began, cpu_seconds(running.process)
            send(running, work)
            times.append(cpu_seconds(running.process) - began)
            ratios.append(times[-1] / codec)
        show("with one LLM span in ten, the relay's CPU for a span", median(times) * 1e6 / (50 * BATCH), "µs")
        show("against only parsing and serializing", median(ratios), "x", at_most=12)
        show("peak memory after 2,000,000 spans", memory_mb(running.process.pid, "VmHWM"), "MB")
        beside_rotel(running, url, list(bodies(templates, 1000)))


def only_llm_spans():
    batches = [sdk_batch(20) for _ in range(20)]
    templates = [encode_spans(batch).SerializeToString() for batch in batches]
    with serving(Counting) as url, relay("--forward", url) as running:
        ratios, times, memory = [], [], []
        for _ in range(20):
            began = time.process_time()
            for batch in batches:
                encode_spans(batch).SerializeToString()
            encoder = (time.process_time() - began) / (len(batches) * BATCH)
            began = cpu_seconds(running.process)
            send(running, bodies(templates, 100))
            times.append((cpu_seconds(running.process) - began) / (100 * BATCH))
            ratios.append(times[-1] / encoder)
            memory.append(memory_mb(running.process.pid, "VmHWM"))
        show("the relay's CPU for an LLM span", median(times) * 1e6, "µs")
        show("against the SDK's OTLP encoder", median(ratios), "x", at_most=1.5)
        show("peak memory after 250,000 spans", memory[4], "MB")
        show("peak memory after 1,000,000 spans", memory[-1], "MB")
        beside_rotel(running, url, list(bodies(templates, 300)))


def beside_rotel(running, url, work):
    show("the relay", spans_per_second(running, work), "spans/s")
    if programs.rotel_agent():
        with programs.rotel(url, "http") as (port, _):
            show("rotel, passing them through", spans_per_second(running._replace(http_port=port), work), "spans/s")
    else:
        print("  rotel is not installed, so the baseline is left out")
