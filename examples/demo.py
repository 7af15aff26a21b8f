"""The real OpenAI and Anthropic clients, auto-instrumented and priced, through the real OTLP exporter.

The providers are a stand-in on loopback. Spans go to OTEL_EXPORTER_OTLP_ENDPOINT, or else they are printed.
"""

import os
import sys
from contextlib import ExitStack

import anthropic
import openai
from openinference.instrumentation.anthropic import AnthropicInstrumentor
from openinference.instrumentation.openai import OpenAIInstrumentor
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter as GrpcExporter
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter as HttpExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

import stand_in
from receiver import print_traces, receiver
from spancost import CostSpanProcessor, attribute_to

QUESTION = [{"role": "user", "content": "Will it rain in Lisbon?"}]


def main(ledger=None):
    with ExitStack() as stack:
        url, spans = stack.enter_context(stand_in.provider()), None
        if endpoint := os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT"):
            protocol = os.environ.get("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc" if ":4317" in endpoint else "http")
            exporter = GrpcExporter() if protocol == "grpc" else HttpExporter()
        else:
            address, spans = stack.enter_context(receiver())
            exporter = HttpExporter(f"{address}/v1/traces")

        provider = TracerProvider(resource=Resource.create({"service.name": "weather-demo"}))
        provider.add_span_processor(CostSpanProcessor(ledger=ledger))
        provider.add_span_processor(BatchSpanProcessor(exporter))
        trace.set_tracer_provider(provider)
        OpenAIInstrumentor().instrument()
        AnthropicInstrumentor().instrument()  # the Anthropic client records each call too

        with attribute_to(agent="forecaster"), trace.get_tracer("demo").start_as_current_span("answer a question"):
            openai.OpenAI(base_url=url, api_key="none").chat.completions.create(model="gpt-4o", messages=QUESTION)
            anthropic.Anthropic(base_url=url, api_key="none").messages.create(
                model="claude-sonnet-4-6", max_tokens=500, messages=QUESTION
            )
        provider.shutdown()

    if spans is None:
        print("The trace was handed to the exporter for OTEL_EXPORTER_OTLP_ENDPOINT.")
    else:
        print_traces(spans)


if __name__ == "__main__":
    main(*sys.argv[1:])
