import json

import pytest

from spancost import Budget
from tests.controls.budgets.spending import Tenants, asked
from tests.ledger.test_formats import restored, run
from tests.support import cli, eventually, python


def plans(limit=1, **more):
    return Budget(limit, per="tenant", period="month", limits={"acme": 10}, **more)


@pytest.mark.parametrize("strict", [False, True])
def test_every_process_gets_a_limit_and_a_restart_keeps_it(strict, ledger):
    with (
        Tenants(one := plans(strict=strict), ledger=ledger) as app,
        Tenants(two := plans(strict=strict), ledger=ledger),
    ):
        app.spend(1.0, "globex")
        eventually(lambda: asked(two, "globex").action == "block")
        one.set_limit("globex", 3)
        eventually(lambda: asked(two, "globex", estimate=2).action == "allow")
        two.set_limit("globex", 1.5)
        eventually(lambda: asked(one, "globex").limit == 1.5)
        assert [asked(one, "globex", estimate=usd).action for usd in (0.5, 0.51)] == ["allow", "block"]
        one.set_limit("acme", 20)
        one.set_limit("acme", None)
    with Tenants(again := plans(limit=2), ledger=ledger):  # another default is still the same budget
        assert [asked(again, each).limit for each in ("globex", "acme", "other")] == [1.5, 10, 2]


def test_a_lowered_limit_cuts_a_lease_that_is_held(tmp_path):
    ledger = tmp_path / "costs.db"
    with Tenants(one := plans(strict=True), ledger=ledger), Tenants(two := plans(strict=True), ledger=ledger):
        held = [asked(each, "acme", estimate=3, reserve=True) for each in (one, two)]
        held[0].release()
        one.set_limit("acme", 4)
        assert [asked(one, "acme", estimate=usd).action for usd in (2, 1)] == ["block", "allow"]


def test_a_script_that_sets_a_limit_and_ends_has_stored_it(tmp_path):
    program = """
import sys, spancost
budget = spancost.Budget(1, per="tenant", period="month")
budget.set_limit("early", 7)
processor = spancost.CostSpanProcessor(budgets=[budget], ledger=sys.argv[1], carry=["tenant"])
for number in range(2000):
    budget.set_limit(number, number)
"""
    python("-c", program, tmp_path / "costs.db")
    with Tenants(budget := plans(), ledger=tmp_path / "costs.db"):
        assert [asked(budget, each).limit for each in ("early", 1999)] == [7, 1999]


def test_budgets_that_differ_only_in_their_limit_keep_theirs_apart(tmp_path):
    with Tenants(soft := plans(1), plans(2), ledger=tmp_path / "costs.db"):
        soft.set_limit("globex", 5)
    with Tenants(*(both := (plans(1), plans(2))), ledger=tmp_path / "costs.db"):
        assert [asked(each, "globex").limit for each in both] == [5, 2]


def test_the_commands_list_accounts_and_change_a_limit(ledger):
    def listed(*flags):
        (budget,) = json.loads(cli("budgets", "list", ledger, "--json", "--budget", "plans", *flags).stdout)["budgets"]
        return [tuple(each.values()) for each in budget["accounts"]]

    hook = "http://127.0.0.1:9/secret"
    with Tenants(budget := plans(name="plans"), Budget(99, warn_at=None, webhook=hook), ledger=ledger) as app:
        app.spend(1.0, "globex")
        app.spend(0.25)
        app.provider.force_flush()
        assert listed() == [
            ("globex", 1, 1, "default", "block"),
            ("", 0.25, 1, "default", "allow"),
            ("acme", 0, 10, "limits", "allow"),
        ]
        assert "now has a limit of $1,200.00" in cli("budgets", "set-limit", ledger, "globex", "$1,200").stdout
        eventually(lambda: asked(budget, "globex").action == "allow")
        assert listed("--account", "globex") == [("globex", 1, 1200, "set-limit", "allow")]
        cli("budgets", "set-limit", ledger, "globex", "default")
        eventually(lambda: asked(budget, "globex").action == "block")
    table = cli("budgets", "list", ledger, "--top", "1").stdout
    assert ("And 2 more accounts" in table, "everyone" in table) == (True, True)
    assert "secret" not in str(run(ledger, "SELECT * FROM spancost_budgets"))
    assert "known: 'overall', 'plans'" in cli("budgets", "list", ledger, "--budget", "plan", code=1).stderr
    assert "is not a number" in cli("budgets", "set-limit", ledger, "acme", "lots", code=1).stderr
    cli("budgets", "forget", ledger, "overall")
    assert "everyone" not in cli("budgets", "list", ledger).stdout


@pytest.mark.parametrize("number", [1, 2])
def test_a_limit_can_be_set_in_a_released_ledger_before_any_program_runs(number, ledger, write):
    old, file = restored(ledger, number), write("b.yaml", "budgets: [{name: users, limit: 1, per: user}]")
    assert "no budget has run" in cli("budgets", "list", old, code=1).stderr
    cli("budgets", "set-limit", old, "u-1", "0", "--budgets", file)
    with Tenants(budget := Budget(1, name="users", per="user"), ledger=old):
        assert [budget.check(user=each).action for each in ("u-1", "u-2")] == ["block", "allow"]


@pytest.mark.parametrize("ledger", ["postgres"], indirect=True)
def test_a_role_that_may_not_store_a_limit_keeps_it_and_says_so(ledger, caplog):
    Tenants(ledger=ledger).provider.shutdown()
    run(ledger, "CREATE ROLE reader LOGIN; GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA public TO reader")
    with Tenants(budget := plans(), ledger=ledger.replace("test@", "reader@")):
        budget.set_limit("globex", 3)
    assert asked(budget, "globex").limit == 3
    assert "this role needs DELETE on spancost_limits" in caplog.text
    assert "1 limits that were set for the budget" in caplog.text


def test_a_budget_that_only_alerts_is_not_said_to_block(tmp_path, write):
    ledger, file = str(tmp_path / "costs.db"), write("b.yaml", "budgets: [{name: plans, limit: 1, per: user}]")
    Tenants(ledger=ledger).provider.shutdown()
    assert "its state is over limit" in cli("budgets", "set-limit", ledger, "ann", "0", "--budgets", file).stdout
    table = cli("budgets", "list", ledger, "--budgets", file).stdout
    assert ("over limit" in table, "block" in table) == (True, False)
