"""The short ways through the tree of spans must give what the long way gives."""

import itertools
import random
from collections import defaultdict

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.id_generator import IdGenerator

from spancost import attribute_to
from spancost.counting.tree import Tree
from tests.support import App, agent, chat


class Ids(IdGenerator):
    """Span ids count up overall, or anew in each trace."""

    def __init__(self, per_trace):
        self.trace, self._per_trace = 0, per_trace
        self._traces, self._spans = itertools.count(1), defaultdict(lambda: itertools.count(1))

    def generate_trace_id(self):
        self.trace = next(self._traces)
        return self.trace

    def generate_span_id(self):
        return next(self._spans[self.trace if self._per_trace else 0])


def run(seed, via="processor", per_trace=False):
    """Interleaved traces, in which a span can begin under any other, open or ended. Returns each span's attributes."""
    chance, ids = random.Random(seed), Ids(per_trace)
    app = App(via, TracerProvider(id_generator=ids, shutdown_on_exit=False))
    begun, still_open, results = [], [], []
    for number in range(1, 120):
        parent = chance.choice(begun[-8:]) if begun and chance.random() < 0.9 else None
        ids.trace = parent.get_span_context().trace_id if parent else 0
        kinds = ({}, {}, {"user.id": f"u{number}"}, {"openinference.span.kind": "TOOL"}, agent(), chat(input=number))
        with attribute_to(session=f"s{number}" if chance.random() < 0.1 else None):
            begun.append(app.start(chance.choice(kinds), parent))
        still_open.append(begun[-1])
        while still_open and chance.random() < 0.5:
            results.append(app.end(still_open.pop(chance.randrange(len(still_open)))))
    return results + [app.end(span) for span in reversed(still_open)]


@pytest.mark.parametrize("via", ["processor", "exporter"])
def test_span_ids_that_repeat_across_traces_change_nothing(via):
    for seed in range(15):
        assert run(seed, via, per_trace=True) == run(seed, via)


def test_the_short_ways_change_nothing(monkeypatch):
    short = [run(seed) for seed in range(30)]
    monkeypatch.setattr(Tree, "end_if_plain", lambda *_: False)
    monkeypatch.setattr(Tree, "end_leaf", lambda tree, key, node, _: tree.end(key, node))
    assert short == [run(seed) for seed in range(30)]
    assert any("spancost.user" in span and "spancost.session" in span for span in short[0])
