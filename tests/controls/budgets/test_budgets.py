import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime

import pytest
from opentelemetry.instrumentation.utils import is_instrumentation_enabled

from spancost import Budget, BudgetExceeded, ConfigError, CostSpanProcessor, attribute_to, estimate
from spancost.controls.budgets import accounts
from spancost.controls.budgets.files import read_controls
from spancost.core.catalog.downgrades import DOWNGRADES, cheaper_sibling
from spancost.core.catalog.lookup import Catalog
from tests.support import ROOT, App, chat, eventually, python


class Clock:
    def __init__(self, moment="2027-01-31T22:30:00+00:00"):
        self.set(moment)

    def set(self, moment):
        self.now = datetime.fromisoformat(moment).timestamp()

    def __call__(self):
        return self.now


def spender(*budgets, **options):
    app = App(budgets=budgets, **options)

    def spend(usd, **owner):
        with attribute_to(**owner):
            app.call_now({"llm.cost.total": usd})

    spend.app = app
    return spend


def test_the_four_answers_at_their_exact_amounts():
    spend, answers = spender(budget := Budget(limit=50.0)), []
    for usd in (39.999999999, 0.000000001, 4.99, 0.01, 4.99, 0.01):
        spend(usd)
        decision = budget.check(model="gpt-4o")
        answers.append((decision.action, decision.model))
    assert [action for action, _ in answers] == ["allow", "warn", "warn", "downgrade", "downgrade", "block"]
    assert [model for _, model in answers] == ["gpt-4o"] * 3 + ["gpt-4o-mini"] * 2 + ["gpt-4o"]
    with pytest.raises(BudgetExceeded, match=r"\$50.00 of \$50.00 is spent") as raised:
        budget.guard("gpt-4o")
    assert raised.value.decision.action == "block"


def test_a_call_whose_estimate_does_not_fit_is_blocked_and_a_downgrade_is_estimated_anew():
    spend = spender(budget := Budget(1))
    large = {"input_tokens": 100_000, "max_output_tokens": 1000}  # $0.26, and $0.0156 once downgraded
    spend(0.74)
    assert [budget.check("gpt-4o", **each).action for each in (large, {"estimate": 0.27})] == ["allow", "block"]
    spend(0.01)
    assert budget.check("gpt-4o", estimate=estimate("gpt-4o", **large)).action == "block"
    spend(0.2)
    assert budget.check("gpt-4o", **large).model == "gpt-4o-mini"


def test_downgrades_tiers_and_unknown_models():
    def answer(model, spent=0.0, **settings):
        spender(budget := Budget(1, **settings))(spent)
        return (decision := budget.check(model)).action, decision.model

    assert answer("openai/gpt-4o-2024-08-06", 0.95) == ("downgrade", "openai/gpt-4o-mini")
    assert answer("gpt-4o-mini", 0.95) == ("warn", "gpt-4o-mini")
    assert answer("gpt-4o", 0.5, warn_at=0.2, downgrade_at=0.5, downgrades={"GPT-4o": "claude-haiku-4-5"}) == (
        "downgrade",
        "claude-haiku-4-5",
    )
    assert answer("gpt-4o", 0.95, downgrade_at=None) == ("warn", "gpt-4o")
    assert answer("gpt-5-pro", tiers=["economy"]) == ("downgrade", "gpt-5-mini")
    assert [answer(model, tiers=["free", "economy"])[0] for model in ("claude-haiku-4-5", "house", "gpt-4o-mini")] == [
        "block",
        "block",
        "allow",
    ]
    assert [answer("house", unknown_models=rule)[0] for rule in ("allow", "warn", "block")] == [
        "allow",
        "warn",
        "block",
    ]


@pytest.mark.parametrize("model", DOWNGRADES)
def test_each_default_downgrade_is_a_cheaper_model_of_the_same_provider(model):
    match = Catalog().named(model)
    name, cheaper = cheaper_sibling(match, Catalog())
    assert (match.definition["model"], cheaper.provider, name) == (model, match.provider, DOWNGRADES[model])


@pytest.mark.parametrize(
    ("settings", "last", "first"),
    [
        ({"period": "hour"}, "2027-01-31T22:59:59.999+00:00", "2027-01-31T23:00:00+00:00"),
        ({"period": "day"}, "2027-01-31T23:59:59.999+00:00", "2027-02-01T00:00:00+00:00"),
        ({"period": "month"}, "2028-02-29T23:59:59.999+00:00", "2028-03-01T00:00:00+00:00"),
        ({"period": "day", "timezone": "Europe/Berlin"}, "2027-03-28T23:59:59.999+02:00", "2027-03-29T00:00:00+02:00"),
        ({"period": "hour", "timezone": "+05:30"}, "2027-01-31T22:29:59.999+00:00", "2027-01-31T22:30:00+00:00"),
    ],
)
def test_a_period_ends_at_its_boundary_and_alerts_once_in_each(settings, last, first):
    clock, fired = Clock(last), []
    spend = spender(budget := Budget(1, clock=clock, on_alert=fired.append, **settings))
    for moment in (last, first):
        clock.set(moment)
        assert budget.check().spent == 0
        for usd in (0.85, 0.01, 0.5, 0.5):
            spend(usd)
        assert budget.check().action == "block"
    clock.set(last)
    assert budget.check().action == "block"
    spend.app.provider.force_flush()
    assert [(alert.level, alert.spent) for alert in fired] == [("warn", 0.85), ("block", 1.36)] * 2


def test_a_late_call_of_an_earlier_period_is_not_counted():
    spender(budget := Budget(1, period="hour")).app.span(chat(), at=-400 * 86_400_000)
    assert budget.check().spent == 0


def test_each_account_has_its_own_limit_and_a_check_knows_whose_call_it_is():
    users, traces, search = Budget(1, per="user"), Budget(1, per="trace"), Budget(1, only={"project": "shop"})
    spend = spender(users, traces, search)
    spend(1.0, user="a", project="other")
    assert [users.check(user=name).action for name in "ab"] == ["block", "allow"]
    with attribute_to(user="a"):
        assert users.check().action == "block"
    with spend.app.provider.get_tracer("app").start_as_current_span("request", attributes={"user.id": "a"}):
        assert [each.check().action for each in (users, traces, search)] == ["block", "allow", "allow"]
        spend(1.0)
        assert traces.check().action == "block"
    assert [traces.check().action, search.check().action, search.check(project="other").action] == [
        "allow",
        "block",
        "allow",
    ]


def test_fifty_threads_cannot_all_slip_under_the_limit():
    spend, barrier = spender(budget := Budget(1)), threading.Barrier(50)
    spend(0.5)

    def call(_):
        barrier.wait()
        with budget.check("gpt-4o-mini", estimate=0.05, reserve=True) as decision:
            barrier.wait()
            if decision.action != "block":
                spend(0.05)
        return decision.action != "block"

    with ThreadPoolExecutor(50) as pool:
        assert sum(pool.map(call, range(50))) == 10
    assert budget.check().spent == 1


def test_a_reservation_ends_with_its_block_or_runs_out():
    budget = Budget(1, clock=(clock := Clock()))
    with pytest.raises(KeyError), budget.guard(estimate=1):
        raise KeyError(budget.check().action == "block" or pytest.fail("it was not reserved"))
    budget.guard(estimate=1)
    assert budget.check().action == "block"
    clock.now += 601
    assert budget.check().action == "allow"


def test_reaching_the_bound_never_resets_a_spent_account_and_says_what_it_forgets(monkeypatch, caplog):
    monkeypatch.setattr(accounts, "MAX_ACCOUNTS", 40)
    fired = []
    spend = spender(budget := Budget(1, per="user", on_alert=fired.append))
    spend(0.7, user="nearly")
    for number in range(400):
        spend(1.0 if number % 2 else 0.01, user=f"u{number}")
    spend(0.1, user="u1")
    assert [budget.check(user=f"u{number}").action for number in range(400)] == ["allow", "block"] * 200
    assert (budget.check(user="nearly").spent, len(budget._tracker._accounts.own) <= 40) == (0.7, True)
    spend.app.provider.force_flush()
    assert (len(fired), caplog.text.count("It forgets")) == (200, 1)


OTHER = """
import sys
from spancost import Budget, attribute_to
from tests.support import App
app = App(ledger=sys.argv[1], budgets=[budget := Budget(1, per="user", period="month")])
print(budget.check(user="a").spent)
with attribute_to(user="a"):
    app.call_now({"llm.cost.total": 0.45})
app.provider.shutdown()
"""


def test_two_processes_share_a_ledger_and_a_restart_forgets_nothing(ledger):
    fired = []
    spend = spender(budget := Budget(1, per="user", period="month", on_alert=fired.append), ledger=ledger)
    spend(0.1, user="a")
    spend.app.provider.force_flush()
    assert python("-c", OTHER, ledger) == "0.1\n"
    eventually(lambda: budget.check(user="a").spent == 0.55)
    spend(0.3, user="a")
    spend.app.provider.shutdown()
    assert [alert.level for alert in fired] == ["warn"]

    spend = spender(again := Budget(1, per="user", period="month", on_alert=fired.append), ledger=ledger)
    assert (again.check(user="a").spent, again.check(user="b").spent) == (0.85, 0)
    spend.app.provider.shutdown()
    assert len(fired) == 1


def test_rows_that_settle_are_counted_once(tmp_path, monkeypatch):
    monkeypatch.setattr("spancost.ledger.rows._SETTLING_NS", 200 * 10**6)
    monkeypatch.setattr("spancost.controls.budgets.sharing.READ_SECONDS", 0.02)
    reader = spender(budget := Budget(1), ledger=tmp_path / "costs.db")
    (other := spender(ledger=tmp_path / "costs.db"))(0.25)
    other.app.provider.shutdown()
    eventually(lambda: budget._tracker._accounts.settled)
    assert budget.check().spent == 0.25
    reader.app.provider.shutdown()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limit": -1}, "limit: .*greater than or equal to 0"),
        ({"limit": float("nan")}, "limit: .*finite"),
        ({"limit": None}, "limit"),
        ({"warn_at": 0.95}, r"warn_at \(0.95\) must not be above downgrade_at"),
        ({"warn_at": 80}, "warn_at: 80 is 8000%"),
        ({"downgrades": {"gpt-4o": "gpt-4o-tiny"}}, "downgrades.gpt-4o: no price is known for 'gpt-4o-tiny'"),
        ({"period": "week"}, "period: .*'hour', 'day' or 'month'"),
        ({"tiers": ["cheap"]}, r"tiers\[0\]"),
        ({"timezone": "Mars"}, "timezone: 'Mars' is not"),
        ({"webhook": "file:///secret"}, "webhook: not an http"),
    ],
)
def test_wrong_settings_fail_by_name(settings, message):
    with pytest.raises(ConfigError, match=message):
        Budget(**{"limit": 1} | settings)


def test_background_work_is_not_traced():
    seen = []
    spend = spender(Budget(1, on_alert=lambda _: seen.append(is_instrumentation_enabled())))
    spend(1.0)
    spend.app.provider.force_flush()
    assert seen == [False]


def test_budgets_in_a_file(write, monkeypatch, caplog):
    assert [
        each._tracker.limits.default.thresholds.keys()
        for each in read_controls(str(ROOT / "examples/budgets.yaml")).budgets
    ][2] == {"block"}
    monkeypatch.setenv("SPANCOST_BUDGETS", write("b.yaml", "budgets: [{limit: $0.004, period: Daily, warn_at: 50%}]"))
    (app := App()).call_now()
    app.provider.shutdown()
    assert "The budget '$0.004 per day' has reached 50%" in caplog.text
    with pytest.raises(ConfigError, match=r"c.yaml: budgets\[0\] \(x\): unknown key 'limt'"):
        CostSpanProcessor(budgets=write("c.yaml", "budgets: [{name: x, limt: 5}]"))


@pytest.mark.parametrize("via", ["processor", "exporter"])
@pytest.mark.parametrize("ask", [Budget.guard, Budget.check])
@pytest.mark.parametrize("field", ["user", "project", "agent", "session"])
def test_calls_in_a_decisions_block_belong_to_the_owner_that_it_names(via, ask, field, caplog):
    app = App(via, budgets=[budget := Budget(0.05, per=field)])
    with app.provider.get_tracer("app").start_as_current_span("request"):
        for _ in range(100):
            with suppress(BudgetExceeded), ask(budget, "gpt-4o", **{field: "u-17"}) as decision:
                if decision.action != "block":
                    app.call_now({"llm.cost.total": 0.01})
    assert [budget.check(**{field: name}).spent for name in ("u-17", "u-18")] == [0.05, 0]
    assert "another account" not in caplog.text
    assert app.span(chat()).get(f"spancost.{field}") != "u-17"


@pytest.mark.parametrize("field", ["user", "project"])
@pytest.mark.parametrize("setting", ["per", "only"])
def test_a_budget_warns_once_if_its_checks_name_an_owner_that_the_spend_lacks(field, setting, caplog):
    spend = spender(budget := Budget(50, **{setting: field if setting == "per" else {field: "a"}}))
    spend(1)
    assert not caplog.text
    for _ in range(3):
        budget.check("gpt-4o", **{field: "a"})
        spend(1)
    assert caplog.text.count(f"arrived without that {field}") == 1


def test_an_empty_key_in_a_file_is_named_with_what_it_comes_to(write, caplog):
    assert len(read_controls(write("b.yaml", "budgets:\n- {limit: 5, period: all}")).budgets) == 1
    assert not caplog.text
    assert len(read_controls(write("b.yaml", "budgets:\n- name: team\n  limit: 5\n  period:\n  warn_at:")).budgets) == 1
    assert (
        "b.yaml: budgets[0] (team): period: empty, so it is read as if it were left out, which means all time"
        in caplog.text
    )
    assert "warn_at: empty" in caplog.text
