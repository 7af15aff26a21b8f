"""Spans from outside, as a relay gets them: each batch is counted as it comes."""

import random
from contextlib import closing

import pytest

from spancost import Budget
from spancost.core.counting import late_owners
from spancost.integrations.options import build_pipeline
from spancost.otlp.json_codec import spans_of
from tests.relays import encoded, relay, rows_in
from tests.support import CALL_USD, chat, eventually, otlp_request, otlp_span

ROOT = {"user.id": "u-17", "tenant": "acme"}


def send(pipeline, *spans, **more):
    return pipeline.end_all([span for _, span in spans_of(otlp_request(*spans, **more))])


def owners(ledger):
    return [(row.user, row.attributes) for row in rows_in(ledger)]


def test_the_relay_gives_a_call_to_its_late_root(any_ledger):
    with relay("--ledger", any_ledger, "--carry", "tenant") as running:
        running.post(
            encoded(otlp_request(otlp_span(3, chat(), parent=2), otlp_span(4, chat() | {"user.id": "own"}, 2)))
        )
        assert owners(any_ledger) == [("", "{}"), ("own", "{}")]
        running.post(encoded(otlp_request(otlp_span(2, parent=1))))
        running.post(encoded(otlp_request(otlp_span(1, ROOT), service="api")))
        assert running.metric("spancost_cost_total") == pytest.approx(2 * CALL_USD)
    assert owners(any_ledger) == [("u-17", '{"tenant":"acme"}'), ("own", '{"tenant":"acme"}')]
    assert {(row.project, row.cost_nanos) for row in rows_in(any_ledger)} == {("shop", 3_500_000)}


@pytest.mark.parametrize("seed", range(40))
def test_any_order_and_batching_ends_with_the_owners_of_the_whole_trace(seed, tmp_path):
    chance, spans = random.Random(seed), []
    for number in range(1, 50):
        named = {key: f"{number}" for key in ("user.id", "tenant", "spancost.project") if chance.random() < 0.12}
        is_call = number > 1 and chance.random() < 0.4
        steps = [int(each["spanId"], 16) for each in spans if each["kind"] == 1]
        parent = chance.choice(steps[-2:]) if steps else None
        spans.append(otlp_span(number, named | (chat(input=number) if is_call else {}), parent, kind=1 + 2 * is_call))

    def rows(batches, name):
        with closing(build_pipeline(None, ledger=tmp_path / name, carry=["tenant"], journal=False)) as pipeline:
            for batch in batches:
                send(pipeline, *batch)
                chance.random() < 0.2 and pipeline.flush(5)
        return [row._replace(revision=0) for row in rows_in(tmp_path / name)]

    whole = rows([spans], "whole.db")
    chance.shuffle(spans)
    size = chance.choice((1, 3, 10))
    assert rows([spans[at : at + size] for at in range(0, len(spans), size)], "parts.db") == whole


def test_budgets_and_sinks_move_the_spend_and_a_later_copy_keeps_the_owner():
    class Sink(list):
        write = list.extend

    budget, alerts = Budget(0.004, per="user", on_alert=lambda alert: alerts.append(alert.key)), []
    with closing(build_pipeline(None, budgets=[budget], sinks=[sink := Sink()], journal=False)) as pipeline:
        send(pipeline, otlp_span(2, chat(id="chatcmpl-abcdefgh1234"), parent=1))
        send(pipeline, otlp_span(1, ROOT))
        send(pipeline, otlp_span(3, chat(id="chatcmpl-abcdefgh1234", searches=1), trace_id=2), scope="other")
    total = sum(call.cost_nanos for call in sink)
    assert [(call.user, call.calls) for call in sink][:3] == [("", 1), ("", -1), ("u-17", 1)]
    assert (budget.check().spent, budget.check(user="u-17").spent) == (0, total / 1e9)
    assert "u-17" in alerts


def test_waiting_calls_have_a_bound_and_a_log_line(monkeypatch, caplog):
    monkeypatch.setattr(late_owners, "CALLS", 10)
    with closing(build_pipeline(None, budgets=[budget := Budget(9, per="user")])) as pipeline:
        for number in range(2, 37):
            send(pipeline, otlp_span(number, chat(), parent=1))
        send(pipeline, otlp_span(1, ROOT))
    assert budget.check(user="u-17").spent == pytest.approx(15 * CALL_USD)
    assert "named the owner of 20 calls too late" in caplog.text


def test_a_rule_fires_again_only_if_the_new_owner_matters_to_it(write, caplog):
    rule = "{{name: {}, when: call_cost, above: 0.001, cooldown: 0, do: log, only: {{{}}}}}"
    rules = write("r.yaml", f"rules: [{rule.format('any', '')}, {rule.format('theirs', 'user: u-17')}]")
    with closing(build_pipeline(None, budgets=rules)) as pipeline:
        send(pipeline, otlp_span(2, chat(), parent=1))
        send(pipeline, otlp_span(1, ROOT))
    assert [caplog.text.count(f"{name}: A call") for name in ("any", "theirs")] == [1, 1]


def test_another_processs_budget_moves_a_call_that_it_had_settled(ledger, monkeypatch):
    monkeypatch.setattr("spancost.ledger.rows._SETTLING_NS", 2 * 10**8)
    monkeypatch.setattr("spancost.ledger.writing.LATE_REVISION_NS", 10**8)
    budgets = [Budget(1, per="user"), Budget(2)]
    with (
        closing(build_pipeline(None, ledger=ledger, budgets=budgets)),
        closing(build_pipeline(None, ledger=ledger)) as other,
    ):
        send(other, otlp_span(2, chat(), parent=1))
        eventually(lambda: all(each._tracker._accounts.settled for each in budgets))
        send(other, otlp_span(1, ROOT))
        eventually(lambda: budgets[0].check(user="u-17").spent == CALL_USD)
        assert [each.check().spent for each in budgets] == [0, CALL_USD]
