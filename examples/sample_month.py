"""Fill a ledger with two months of made-up calls, to see what a full report looks like. All of it is synthetic.

python examples/sample_month.py sample.db && spancost serve sample.db
"""

import logging
import random
import sys
import time
from datetime import UTC, datetime
from typing import NamedTuple

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider

from spancost import CostSpanProcessor, attribute_to

DAY, DAYS = 86_400, 66


class Workload(NamedTuple):
    project: str
    agent: str
    prompt: str
    model: str
    runs_a_day: int
    input_tokens: int
    output_tokens: int
    cached_share: float
    system_characters: int


WORKLOADS = (
    Workload("support", "triage", "route-ticket", "gpt-4o-mini", 16, 6_000, 120, 0.0, 19_000),
    Workload("support", "answerer", "draft-reply", "claude-sonnet-4-5", 14, 42_000, 1_400, 0.7, 12_000),
    Workload("research", "analyst", "read-filings", "gpt-5", 8, 130_000, 5_000, 0.3, 4_000),
    Workload("search", "summariser", "summarise", "gemini-2.5-pro", 8, 60_000, 900, 0.0, 2_000),
    Workload("search", "ranker", "rank", "house-ranker", 1, 3_000, 40, 0.0, 800),
)


def run(tracer, load, start, chance):
    owner = {
        "project": load.project,
        "agent": load.agent,
        "prompt": load.prompt,
        "prompt_version": chance.choice("223"),
    }
    with attribute_to(
        **owner, user=f"user-{int(chance.paretovariate(0.8)) % 40:02}", session=f"s-{start // 7200 % 10**5}"
    ):
        root = tracer.start_span("run", start_time=start * 10**9)
        for step in range(chance.randint(1, 5)):
            prompt = int(load.input_tokens * chance.uniform(0.5, 1.4))
            attributes = {
                "gen_ai.request.model": load.model,
                "gen_ai.system_instructions": "." * load.system_characters,
                "gen_ai.usage.input_tokens": prompt,
                "gen_ai.usage.cache_read.input_tokens": int(prompt * load.cached_share) if step else 0,
                "gen_ai.usage.output_tokens": int(load.output_tokens * chance.uniform(0.4, 1.6)),
            }
            began = (start + 10 * step) * 10**9
            span = tracer.start_span("chat", trace.set_span_in_context(root), attributes=attributes, start_time=began)
            if chance.random() < (0.04 if owner["prompt_version"] == "3" else 0.01):
                span.set_status(trace.StatusCode.ERROR)
            seconds = (0.4 + attributes["gen_ai.usage.output_tokens"] / 1000) * chance.uniform(0.8, 1.1)
            span.end(began + int(seconds * 1e9))
        root.end((start + 60) * 10**9)


def main(ledger):
    logging.getLogger("spancost").setLevel(logging.ERROR)  # one of the models is unknown on purpose
    provider = TracerProvider()
    provider.add_span_processor(CostSpanProcessor(ledger=ledger))
    tracer, chance, now = provider.get_tracer("sample"), random.Random(7), int(time.time())
    for age in range(DAYS, -1, -1):
        midnight = (now // DAY - age) * DAY
        is_weekend = datetime.fromtimestamp(midnight, UTC).weekday() >= 5
        for load in WORKLOADS:
            runs = load.runs_a_day * (1.5 - age / 100) * (0.4 if is_weekend else 1) * chance.uniform(0.9, 1.1)
            runs *= 7 if age == 11 and load.project == "research" else 1  # a runaway job
            for _ in range(round(runs)):
                if (start := midnight + chance.randrange(DAY)) < now - 60:
                    run(tracer, load, start, chance)
    provider.shutdown()


if __name__ == "__main__":
    main(sys.argv[1])
