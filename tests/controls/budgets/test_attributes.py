import json

import pytest

from spancost import Budget, ConfigError, CostSpanProcessor
from spancost.plugins import Verdict
from tests.controls.budgets.spending import Tenants, asked
from tests.ledger.test_formats import run
from tests.support import chat, cli, eventually, lines, otlp_request, otlp_span, received


def test_each_tenant_has_an_account_however_it_is_named():
    budget, small = Budget(1, per="tenant"), Budget(9, only={"plan": "small", "Project": "shop"})
    with Tenants(budget, small, baggage=True) as app:
        app.spend(1.0, "acme", plan="small")
        app.spend(0.5, 42)
        with budget.guard("gpt-4o", attributes={"tenant": "globex"}):
            app.call_now({"llm.cost.total": 0.25})
        assert [asked(budget, each).spent for each in ("acme", "42", "globex", "other")] == [1, 0.5, 0.25, 0]
        with received("tenant=acme"):
            assert budget.check("gpt-4o").action == "block"
        with app.provider.get_tracer("app").start_as_current_span("serve", attributes={"tenant": "acme"}):
            assert budget.check("gpt-4o").action == "block"
        assert [small.check(attributes={"plan": each}).spent for each in ("small", "large")] == [1, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"per": "tennant"}, "nothing carries 'tennant' to the calls; did you mean 'tenant'"),
        ({"per": "users"}, "did you mean 'user'"),
        ({"only": {"org": "eu"}}, "nothing carries 'org' to the calls. If it is an attribute, name it in carry"),
        ({"per": "model"}, "per: should be project, agent, session, user, trace or a carried attribute"),
        ({"only": {"user": "a", "User": "b"}}, "given twice"),
    ],
)
def test_a_key_that_nothing_carries_fails_at_start_up(settings, message):
    with pytest.raises(ConfigError, match=message):
        CostSpanProcessor(budgets=[Budget(1, **settings)], carry=["tenant"])


@pytest.mark.parametrize("key", ["tenant", 'Künde "a".b'])
@pytest.mark.parametrize("strict", [False, True])
def test_other_processes_spend_is_read_by_attribute(key, strict, ledger):
    names = ["acme", "o'\"\\u0000 😀"]
    with Tenants(ledger=ledger) as other:
        for name in (*names, None, "old"):
            other.spend(0.5, **{key: name})
    broken = json.dumps({"note": "\ud83d \0 \ude00", key: "old"})  # as the first release stored it
    run(ledger, f"UPDATE spancost_calls SET attributes = '{broken}' WHERE attributes != replace(attributes, 'old', '')")
    with Tenants(budget := Budget(1, per=key, strict=strict), ledger=ledger, carry=[key]):
        for name in (*names, "", "old"):
            answers = [budget.check(attributes={key: name}, estimate=usd) for usd in (0.5, 0.6)]
            assert [(each.action, each.spent) for each in answers] == [("allow", 0.5), ("block", 0.5)]


def test_a_policy_sees_the_attributes():
    class NoTrials:
        def decide(self, check):
            return Verdict("block") if check.attributes.get("plan") == "trial" else None

    with Tenants(budget := Budget(1, policies=[NoTrials()])):
        assert [budget.check(attributes={"plan": each}).action for each in ("trial", "paid")] == ["block", "allow"]


RULES = """
budgets: [{name: plans, limit: 0.004, per: tenant}]
rules:
  - {name: spent, when: threshold, budget: plans, level: warn, do: [log, suspend: {scope: tenant}]}
  - {name: dear, when: call_cost, above: 0.001, only: {tenant: globex}, do: log}
"""


def test_rules_watch_and_restrict_each_tenant(write, tmp_path, caplog):
    with Tenants(budget := Budget(9), write("b.yaml", RULES), ledger=tmp_path / "costs.db") as app:
        for tenant in ("acme", "globex"):
            app.spend(0.0035, tenant)
        eventually(lambda: [asked(budget, each).action for each in ("acme", "globex")] == ["block"] * 2)
        assert asked(budget, "other").action == "allow"
        assert "the tenant 'acme' is suspended" in asked(budget, "acme").reason
        eventually(lambda: "globex" in cli("rules", "list", tmp_path / "costs.db").stdout)
        cli("rules", "lift", tmp_path / "costs.db", "--attribute", "tenant=acme")
        eventually(lambda: asked(budget, "acme").action == "allow")
    assert caplog.text.count("dear: ") == 1
    with pytest.raises(ConfigError, match=r"rules\[0\] \(a\): nothing carries 'org'"):
        Tenants(write("c.yaml", "rules: [{name: a, when: spike, per: org, do: log}]"))


def test_a_replay_carries_what_the_rules_name(write):
    traces = write("t.json", lines(otlp_request(otlp_span(1, {"tenant": "globex"}), otlp_span(2, chat(), parent=1))))
    events = json.loads(cli("rules", "replay", traces, "--budgets", write("b.yaml", RULES), "--json").stdout)["events"]
    assert {each["rule"]: each["attributes"] for each in events} == {
        rule: {"tenant": "globex"} for rule in ("dear", "spent")
    }
