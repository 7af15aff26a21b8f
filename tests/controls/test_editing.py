import logging
import os
from pathlib import Path

import httpx2
import pytest

from spancost import Budget, BudgetExceeded, attribute_to
from spancost.controls import setup
from stand_in import provider
from tests.controls.budgets.spending import Tenants, asked
from tests.support import eventually


@pytest.fixture
def edit(write, monkeypatch, caplog):
    """The first use only writes the file. Later ones wait until it has been read."""
    monkeypatch.setattr(setup, "LOOK_SECONDS", 0.02)
    caplog.set_level(logging.INFO, "spancost")

    def edit(text):
        before = caplog.text.count("budgets and rules")
        os.replace(write("next.yaml", text), edit.path)
        eventually(lambda: caplog.text.count("budgets and rules") > before)

    edit.path = write("b.yaml", "budgets: [{limit: 1, per: tenant}]")
    return edit


def sink_of(app):
    sinks = app.provider._active_span_processor._span_processors[0]._pipeline.sinks
    return next(each for each in sinks if hasattr(each, "budgets"))


def budgets_of(app):
    return sink_of(app).budgets


def test_an_edit_changes_limits_and_keeps_the_spend(edit, caplog, monkeypatch):
    monkeypatch.chdir(Path(edit.path).parent)
    with Tenants(own := Budget(7), "b.yaml") as app:
        monkeypatch.chdir("/")
        app.spend(1.0, "acme")
        app.spend(0.5, "globex")
        edit("budgets: [{limit: 0.5, per: tenant, limits: {acme: 500}}]")
        answers = [asked(budgets_of(app)[1], each) for each in ("acme", "globex")]
        assert [(each.action, each.spent, each.limit) for each in answers] == [("allow", 1, 500), ("block", 0.5, 0.5)]
        assert (budgets_of(app)[0], own.check().spent) == (own, 1.5)
    assert "'$0.50 per tenant' has reached 100% for the tenant 'globex'" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("budgets: [{limit: 5", "line 2"),
        ("", "the file is empty"),
        ("budgets: [{limit: 5, per: org}]", "budgets[0]: nothing carries 'org'"),
        ("budgets: [{limit: 5, enforce: true}]", "enforce needs read_responses"),
        ("{budgets: [{limit: 5}], rules: [{name: a, when: threshold, budget: b, do: log}]}", "none is named 'b'"),
    ],
)
def test_a_broken_edit_leaves_the_last_good_one_in_force(text, cause, edit, caplog):
    with Tenants(edit.path) as app:
        edit(text)
        assert ("last good" in caplog.text, cause in caplog.text) == (True, True)
        app.spend(1.0, "acme")
        (budget,) = budgets_of(app)
        assert asked(budget, "acme").action == "block"
        edit("budgets: [{limit: 2, per: tenant}]")
        assert asked(budget, "acme").action == "allow"


@pytest.mark.parametrize("strict", ["false", "true"])
def test_an_added_budget_starts_from_the_ledger_and_counts_each_call_once(strict, edit, ledger):
    with Tenants(edit.path, ledger=ledger) as app:
        app.spend(0.25, "acme", plan="small")
        edit(f"budgets: [{{limit: 1, per: plan, strict: {strict}}}]")
        (budget,) = budgets_of(app)
        assert budget.check(attributes={"plan": "small"}).spent == 0.25
        app.spend(0.5, "acme", plan="small")
        app.provider.force_flush()
        sink_of(app).sharing.read_all()
        answers = [budget.check(attributes={"plan": "small"}, estimate=usd) for usd in (0.25, 0.26)]
        assert [(each.action, each.spent) for each in answers] == [("allow", 0.75), ("block", 0.75)]


def test_enforcing_can_be_turned_on_and_off(edit):
    with provider() as url, Tenants(edit.path, read_responses=True), attribute_to(attributes={"tenant": "acme"}):

        def ask():
            return httpx2.post(f"{url}/v1/chat/completions", json={"model": "gpt-4o", "messages": []}).status_code

        assert ask() == 200
        edit("budgets: [{limit: 0.005, per: tenant, enforce: true}]")
        with pytest.raises(BudgetExceeded):
            ask()
        edit("budgets: []")
        assert ask() == 200


def test_rules_come_and_go_and_keep_their_cooldown(edit, caplog):
    rule = "rules: [{{name: dear, when: call_cost, above: {}, do: log}}]"
    with Tenants(edit.path) as app:
        for text, fired in ((rule.format(1), 1), (rule.format(0.5), 1), (rule.format(1).replace("dear", "new"), 2)):
            edit(text)
            app.spend(2.0)
            app.provider.force_flush()
            assert caplog.text.count("A call to") == fired
