import itertools
import random
import time
from statistics import median

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider

MODELS = (("openai", "gpt-4o"), ("openai", "gpt-5"), ("anthropic", "claude-sonnet-4-5"), ("google", "gemini-2.5-flash"))
_numbers = itertools.count()
_random = random.Random(1)


def llm_attributes(**more):
    """Twelve, as an instrumentation writes them, with counts and an id of their own. Half hit the cache."""
    number = next(_numbers)
    provider, model = MODELS[number % len(MODELS)]
    prompt = _random.randrange(1100, 9000)
    return {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": provider,
        "gen_ai.request.model": model,
        "gen_ai.response.model": model,
        "gen_ai.response.id": f"chatcmpl-{number:024}",
        "gen_ai.request.temperature": 0.2,
        "gen_ai.request.max_tokens": 1024,
        "gen_ai.response.finish_reasons": ("stop",),
        "gen_ai.usage.input_tokens": prompt,
        "gen_ai.usage.output_tokens": _random.randrange(10, 900),
        "gen_ai.usage.cache_read.input_tokens": 1024 * (number // 4 % 2),
        "server.address": "localhost",
    } | more


def plain_attributes():
    return {f"app.field{at}": value for at, value in enumerate(("GET", "/cart", 200, 0.25, True, "eu-1") * 2)}


def tracer_with(*processors, scope="benchmark"):
    provider = TracerProvider(shutdown_on_exit=False)
    for processor in processors:
        provider.add_span_processor(processor)
    return provider.get_tracer(scope)


def time_traces(tracer, make, traces=40, clock=time.process_time):
    """CPU seconds per span, in traces of a plain root and nineteen children."""
    work = [(plain_attributes(), [make() for _ in range(19)]) for _ in range(traces)]
    began = clock()
    for own, children in work:
        root = tracer.start_span("request", attributes=own)
        context = trace.set_span_in_context(root)
        for attributes in children:
            tracer.start_span("step", context, attributes=attributes).end()
        root.end()
    return (clock() - began) / (20 * traces)


def medians(timers, rounds=100):
    """The first timer's median, and the others' by their median ratio to it in the same round.

    The timers take short turns, since a machine's speed can change by half within a minute.
    """
    runs = [[timer() for timer in timers.values()] for _ in range(rounds + 1)][1:]
    base = median(run[0] for run in runs)
    return {name: base * median(run[at] / run[0] for run in runs) for at, name in enumerate(timers)}


def memory_mb(pid="self", field="VmRSS"):
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def show(what, value, unit="", at_most=None, at_least=None):
    target = ""
    if at_most is not None or at_least is not None:
        is_met = value <= at_most if at_most is not None else value >= at_least
        target = (
            f"{'at most' if at_most is not None else 'at least'} {at_most or at_least}: {'met' if is_met else 'MISSED'}"
        )
    print(f"  {what:<66}{value:>10,.2f} {unit:<8}{target}", flush=True)
