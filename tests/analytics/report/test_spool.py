"""Spans with nothing to read are packed together, and most are never counted. That changes no row."""

import json
import random
from contextlib import closing

import pytest

from spancost.analytics.report import packing, spool
from spancost.analytics.report.spool import Spool
from spancost.cli.shared import file_pipeline
from spancost.otlp.json_codec import spans_of
from tests.recordings import EXPECTED, FOLDER
from tests.support import chat, otlp_request, otlp_span


def spans_in(*requests):
    return [span for request in requests for _, span in spans_of(request)]


def rows_of(*takes):
    with closing(Spool(file_pipeline(), False)) as spooled:
        for spans in takes:
            spooled.take(spans)
        sum(spooled.count())
        return list(spooled.verdicts())


def rows_from_every_span(spans):
    traces = {}
    for span in spans:
        traces.setdefault(span.key[0], []).append(span)
    with closing(Spool(pipeline := file_pipeline(), False)) as spooled:
        for trace in sorted(traces.values(), key=lambda trace: max(span.end for span in trace)):
            pipeline.end_all(trace)
        return [verdict for verdict in spooled.verdicts() if verdict[2]]


def test_recordings_give_the_rows_that_counting_every_span_gives():
    for name in EXPECTED:
        spans = spans_in(json.loads((FOLDER / f"{name}.json").read_text()))
        assert [verdict for verdict in rows_of(spans) if verdict[2]] == rows_from_every_span(spans), name


def agent_over_links(calls):
    """An agent that repeats its calls' usage. Each call is two links below it, beside a span that leads nowhere."""
    usage = chat(input=1000 * calls, output=100 * calls) | {"gen_ai.operation.name": "invoke_agent", "user.id": "ann"}
    spans = [otlp_span(1, usage, end=10 * calls + 20)]
    for at in range(10, 10 * calls + 1, 10):
        spans += [
            otlp_span(at, {"step": at}, parent=1, start=at, end=at + 9),
            otlp_span(at + 1, parent=at, start=at, end=at + 8),
            otlp_span(at + 2, chat(), parent=at + 1, start=at, end=at + 7),
            otlp_span(at + 3, parent=at, start=at, end=at + 1),
        ]
    return spans_in(otlp_request(*spans))


@pytest.mark.parametrize("batch", [packing.BATCH_SPANS, 7])
def test_links_tie_calls_to_their_agent_however_they_are_scattered_and_repeated(batch, monkeypatch):
    for module in (packing, spool):
        monkeypatch.setattr(module, "BATCH_SPANS", batch)
    spans, chance = agent_over_links(30), random.Random(1)
    for _ in range(10):
        given = chance.sample(spans, len(spans)) + chance.sample(spans, 40)
        step = chance.randint(1, 60)
        rows = [row for _, _, row in rows_of(*(given[at : at + step] for at in range(0, len(given), step))) if row]
        assert [(row.cost_nanos, row.user) for row in rows] == [(3_500_000, "ann")] * 30


def test_a_trace_larger_than_the_counter_remembers_is_counted_right():
    rows = [row for _, _, row in rows_of(agent_over_links(6000)) if row]
    assert (len(rows), {(row.cost_nanos, row.user) for row in rows}) == (6000, {(3_500_000, "ann")})
