"""A small OTLP/HTTP receiver, on loopback, that prints traces with their costs."""

from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from stand_in import serving


def spans_in(request):
    """Each span, with its attributes as a dictionary and the name of the library that made it."""
    for resource in request.resource_spans:
        for scoped in resource.scope_spans:
            for span in scoped.spans:
                values = {pair.key: pair.value for pair in span.attributes if pair.value.WhichOneof("value")}
                yield (
                    span,
                    {key: getattr(value, value.WhichOneof("value")) for key, value in values.items()},
                    scoped.scope.name,
                )


@contextmanager
def receiver():
    """Gives the URL, and the list to which spans are added as they arrive."""
    spans = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            spans.extend(spans_in(ExportTraceServiceRequest.FromString(body)))
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with serving(Handler) as url:
        yield url, spans


def print_traces(spans, parent=b"", depth=0):
    for span, attributes, library in sorted(spans, key=lambda each: each[0].start_time_unix_nano):
        if span.parent_span_id == parent:
            print(f"{'  ' * depth + span.name:<36}{_describe(attributes):<56}{library}")
            print_traces(spans, span.span_id, depth + 1)


def _describe(attributes):
    if "llm.cost.total" in attributes:
        return f"${attributes['llm.cost.total']:.6f}  {attributes['spancost.model']}"
    if "spancost.trace.cost" in attributes:
        return f"${attributes['spancost.trace.cost']:.6f}  for the trace's {attributes['spancost.trace.calls']} calls"
    if "spancost.duplicate_of" in attributes:
        return "           the same call again, so it has no cost"
    return attributes.get("spancost.status", "")
