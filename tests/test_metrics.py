import pytest
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace import TracerProvider

from spancost import Budget, ConfigError, CostSpanProcessor, attribute_to
from spancost.integrations.options import build_pipeline
from spancost.metrics import labels
from spancost.metrics import meters as counters
from spancost.metrics.labels import MAX_SERIES
from spancost.otlp.json_codec import spans_of
from tests.relays import encoded, relay
from tests.support import CALL_USD, App, chat, otlp_request, otlp_span


class Meters:
    def __init__(self):
        self.reader = InMemoryMetricReader()
        self.provider = MeterProvider([self.reader])

    def points(self, name, *names):
        metrics = self.reader.get_metrics_data().resource_metrics[0].scope_metrics[0].metrics
        points = [point for metric in metrics if metric.name == f"spancost.{name}" for point in metric.data.data_points]
        return {tuple(point.attributes[label] for label in names): point.value for point in points}


def test_cost_and_tokens_by_type_and_unpriced_calls_by_reason():
    app = App(meter_provider=(meters := Meters()).provider)
    outer = app.start(chat("gpt-4o-2024-08-06", cache_read=200), scope="framework")
    app.span(chat("gpt-4o-2024-08-06", cache_read=200), outer)
    app.end(outer)
    app.span({"llm.cost.total": 0.5})
    app.span(chat("house"))
    app.span(chat(input=None, output=None))
    assert meters.points("cost", "provider", "model", "project", "token_type", "source") == {
        ("openai", "gpt-4o", "shop", "input", "auto"): 0.002,
        ("openai", "gpt-4o", "shop", "cache_read", "auto"): 0.00025,
        ("openai", "gpt-4o", "shop", "output", "auto"): 0.001,
        ("", "", "shop", "other", "user"): 0.5,
    }
    assert meters.points("tokens", "model", "token_type")["gpt-4o", "input"] == 800
    assert meters.points("unpriced_calls", "model", "reason") == {
        ("house", "unknown_model"): 1,
        ("gpt-4o", "no_usage"): 1,
    }


def test_series_are_bounded_and_the_sums_stay_right():
    app = App(meter_provider=(meters := Meters()).provider)
    for number in range(1000):
        app.span(chat(f"unknown-{number}"))
        app.span(chat() | {"spancost.project": f"project-{number}"})
    costs = meters.points("cost", "project", "token_type")
    assert len(costs) == 2 * (MAX_SERIES + 1)
    assert sum(costs.values()) == pytest.approx(1000 * CALL_USD)
    assert len(unpriced := meters.points("unpriced_calls", "model")) == MAX_SERIES + 1
    assert sum(unpriced.values()) == 1000


def test_two_integrations_with_the_same_meters_and_budget_count_once():
    meters, budget, provider = Meters(), Budget(CALL_USD), TracerProvider()
    provider.add_span_processor(CostSpanProcessor(meter_provider=meters.provider, budgets=[budget]))
    App("exporter", provider, meter_provider=meters.provider, budgets=[budget]).call_now()
    provider.force_flush()
    assert meters.points("calls") == {(): 1}
    assert budget.check().spent == CALL_USD
    assert meters.points("budget.alerts", "level") == {("block",): 1}


def test_named_labels_are_carried_and_bounded_and_the_sums_stay_right(monkeypatch, caplog):
    monkeypatch.setattr(labels, "MAX_VALUES", 3)
    app = App(meter_provider=(meters := Meters()).provider, metric_labels=["tenant", "user"])
    for number in (*range(10), 0):
        app.span(chat(), app.start({"tenant": f"t{number}", "user.id": "u"}))
    app.span(chat())
    expected = {("t0", "u"): 2, ("t1", "u"): 1, ("t2", "u"): 1, ("(other)", "u"): 7, ("", ""): 1}
    assert meters.points("calls", "tenant", "user") == expected
    assert caplog.text.count("too many values") == 1


def test_combinations_of_labels_are_bounded_too(monkeypatch):
    monkeypatch.setattr(labels, "MAX_NAMED_SERIES", 4)
    app = App(meter_provider=(meters := Meters()).provider, metric_labels="tenant,plan")
    for number in range(9):
        app.span(chat() | {"tenant": number // 3, "plan": number % 3})
    calls = meters.points("calls", "tenant", "plan")
    assert (len(calls), calls["(other)", "(other)"]) == (5, 5)


@pytest.mark.parametrize("names", [["model"], ["token.type"], ["a.b", "a_b"], list("abcdef")])
def test_a_label_that_cannot_be_had_fails_at_start_up(names):
    with pytest.raises(ConfigError, match="metric_labels: "):
        CostSpanProcessor(metric_labels=names)


def test_the_relay_counts_a_call_once_under_its_late_roots_label(tmp_path):
    with relay("--ledger", tmp_path / "costs.db", "--metric-label", "tenant") as running:
        running.post(encoded(otlp_request(otlp_span(2, chat(), parent=1), otlp_span(9, chat(), trace_id=2))))
        assert running.metric("spancost_calls_total") == 1
        running.post(encoded(otlp_request(otlp_span(1, {"tenant": "acme"}))))
        assert running.metric("spancost_cost_total", tenant="acme") == pytest.approx(CALL_USD)
        assert running.metric("spancost_calls_total") == 2


def test_a_call_does_not_wait_for_its_ancestor_for_ever(monkeypatch):
    monkeypatch.setattr(counters, "HELD_SECONDS", 0)
    pipeline = build_pipeline(None, meter_provider=(meters := Meters()).provider, metric_labels=["tenant"])
    pipeline.end_all([span for _, span in spans_of(otlp_request(otlp_span(2, chat(), parent=1)))])
    assert meters.points("calls", "tenant") == {("",): 1}


def test_gauges_show_the_fullest_accounts_of_budgets_by_a_named_label(monkeypatch):
    monkeypatch.setattr("spancost.controls.budgets.gauges.MAX_SHOWN", 2)
    plans = Budget(1, name="plans", per="tenant", period="hour", limits={"small": 0.01})
    budgets = [plans, Budget(2, name="all"), Budget(3, per="user")]
    app = App(meter_provider=(meters := Meters()).provider, metric_labels=["tenant"], budgets=budgets)
    for tenant, usd in (("large", 0.5), ("idle", 0.25), ("small", 0.009)):
        with attribute_to(attributes={"tenant": tenant}, user="u"):
            app.call_now({"llm.cost.total": usd})
    shown = [("plans", "large"), ("plans", "small"), ("all", "")]
    assert meters.points("budget.spent", "budget", "account") == dict(zip(shown, (0.5, 0.009, 0.759), strict=True))
    assert meters.points("budget.limit", "budget", "account") == dict(zip(shown, (1, 0.01, 2), strict=True))
    ((budget, seconds),) = meters.points("budget.seconds_left", "budget").items()
    assert (budget, 0 < seconds <= 3600) == (("plans",), True)
