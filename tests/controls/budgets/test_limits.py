from decimal import Decimal

import pytest

from spancost import Budget, ConfigError
from spancost.controls.budgets import accounts
from tests.controls.budgets.spending import Tenants, asked


def test_an_account_has_its_own_limit_and_the_rest_the_default():
    with Tenants(budget := Budget(5, per="tenant", limits={"acme": 500, 7: 0})) as app:
        for tenant in ("acme", "globex"):
            app.spend(5.0, tenant)
        answers = [asked(budget, each) for each in ("acme", "globex", 7)]
        assert [(each.action, each.limit) for each in answers] == [("allow", 500), ("block", 5), ("block", 0)]
        assert [asked(budget, "acme", estimate=usd).action for usd in (495, 496)] == ["allow", "block"]


def test_a_limit_is_changed_and_taken_back_while_running_and_alerts_follow():
    alerts = []
    with Tenants(budget := Budget(5, per="tenant", limits={"acme": 10}, on_alert=alerts.append)) as app:
        app.spend(10.0, "acme")
        assert "$10.00 of $10.00" in asked(budget, "acme").reason
        budget.set_limit("acme", Decimal(20))
        assert (asked(budget, "acme").action, asked(budget, "other").limit) == ("allow", 5)
        app.spend(6.0, "acme")
        budget.set_limit("acme", 20)
        budget.set_limit("acme", 15)
        app.provider.force_flush()
        assert [(each.level, each.limit) for each in alerts] == [("block", 10), ("warn", 20), ("block", 15)]
        for tenant, declared in (("acme", 10), ("other", 5)):
            budget.set_limit(tenant, 99)
            budget.set_limit(tenant, None)
            assert asked(budget, tenant).limit == declared


def test_wrong_limits_are_refused():
    with pytest.raises(ConfigError, match="limits: it needs `per`"):
        Budget(1, limits={"acme": 2})
    with pytest.raises(ConfigError, match=r"limits\.acme: .*greater than or equal to 0"):
        Budget(1, per="tenant", limits={"acme": -2})
    for key, usd in (("acme", -1), ("acme", float("nan")), ("acme", "5"), (None, 5), ("acme", 1e13)):
        with pytest.raises(ValueError, match="is not an a"):
            Budget(1, per="tenant").set_limit(key, usd)
    with pytest.raises(ValueError, match='its only account is ""'):
        Budget(1).set_limit("acme", 5)


def test_an_account_with_its_own_limit_is_never_forgotten(monkeypatch):
    monkeypatch.setattr(accounts, "MAX_TENANTS", 40)
    with Tenants(budget := Budget(1, per="tenant", limits={"large": 500, "tiny": 0.002})) as app:
        app.spend(2.0, "large")
        app.spend(0.001, "tiny")
        for number in range(300):
            app.spend(0.01, number)
        assert [asked(budget, each).spent for each in ("large", "tiny")] == [2, 0.001]
        assert len(budget._tracker._accounts.own) <= 42
