"""State stays bounded, and time per span stays flat."""

import logging
import time
from statistics import median

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider

from spancost import CostSpanProcessor
from tests.benchmarks.measure import llm_attributes, memory_mb, show, tracer_with


def never_ending_traces():
    tracer = tracer_with(CostSpanProcessor())
    before, marks = memory_mb(), []
    for number in range(600_000):
        root = tracer.start_span("request", attributes={"session.id": f"session-{number}"})
        model = f"model-{number}" if number % 2 else f"gpt-4o-{number}"
        attributes = llm_attributes(**{"gen_ai.response.model": model} if number % 3 else {})
        tracer.start_span("chat", trace.set_span_in_context(root), attributes=attributes).end()
        if (number + 1) % 300_000 == 0:
            marks.append(memory_mb(field="VmHWM") - before)
    show("peak memory added by 300,000 traces whose root never ends", marks[0], "MB", at_most=100)
    show("added by 300,000 more", marks[1] - marks[0], "MB")


def wide(tracers, size):
    with tracers[0].start_as_current_span("request"):
        for _ in range(size - 1):
            tracers[0].start_span("chat", attributes=llm_attributes()).end()


def deep(tracers, size):
    steps, context = [], None
    for _ in range(size // 2):
        steps.append(tracers[0].start_span("step", context, attributes={"gen_ai.operation.name": "invoke_agent"}))
        context = trace.set_span_in_context(steps[-1])
        tracers[0].start_span("chat", context, attributes=llm_attributes()).end()
    for step in reversed(steps):
        step.end()


def in_flight(tracers, size):
    """Identical calls, all open at once, each recorded by two libraries as siblings with no response id."""
    attributes = llm_attributes()
    del attributes["gen_ai.response.id"]
    with tracers[0].start_as_current_span("request") as root:
        pairs = [[tracer.start_span("chat", attributes=attributes) for tracer in tracers] for _ in range(size // 2)]
        for side in (1, 0):
            for pair in pairs:
                pair[side].end()
    assert root.attributes.get("spancost.trace.calls", size // 2) == size // 2


def per_span(shape, size, *processors):
    provider = TracerProvider(shutdown_on_exit=False)
    for processor in processors:
        provider.add_span_processor(processor)
    tracers = [provider.get_tracer(name) for name in ("framework", "client")]
    began = time.process_time()
    for _ in range(repeats := max(20_000 // size, 1)):
        shape(tracers, size)
    return (time.process_time() - began) / (repeats * size)


def run(folder):
    logging.getLogger("spancost").disabled = True
    never_ending_traces()
    # Against the same shape with no processor, since that many live spans slow the SDK and the collector too.
    for shape, size in ((wide, 100_000), (deep, 100_000), (in_flight, 20_000)):
        for each in (100, size):
            ratios = [per_span(shape, each, CostSpanProcessor()) / per_span(shape, each) - 1 for _ in range(5)]
            show(f"added for each span of {each:,}, {shape.__name__.replace('_', ' ')}", median(ratios), "x bare")
