"""The example with an API, a worker and PostgreSQL, and the monitoring files against a real Prometheus."""

import json
import os
import re
import shutil
import subprocess
from collections import Counter
from contextlib import contextmanager
from decimal import ROUND_HALF_UP, Decimal
from importlib import import_module

import httpx2
import pytest
import yaml

from tests.relays import rows_in
from tests.support import ROOT, cli, eventually, free_port, is_listening, python

pytestmark = pytest.mark.parametrize("ledger", ["postgres"], indirect=True)
MONITORING = ROOT / "examples/monitoring"


@pytest.fixture
def example():
    run = import_module("tenants.run")
    run.billing_provider.tally.clear()
    return run


def test_each_statement_is_the_providers_tally_and_the_small_plan_stops_until_it_is_raised(ledger, example):
    tally = example.billing_provider.tally

    def billed(tenant):
        return sum(usd for (whose, _), usd in tally.items() if whose == tenant)

    with example.running(ledger) as product:
        assert {product.send("acme", 30_000 + number) for number in range(12)} | {product.send("initech")} == {200}
        statuses = [product.send("globex", 30_000 + number) for number in range(12)]
        assert (statuses[:9], statuses[-2:]) == ([200] * 9, [402] * 2)  # the tenth fits unless the API holds a lease
        assert Decimal("0.85") < billed("globex") <= 1 < billed("acme")
        cli("budgets", "set-limit", ledger, "globex", "5")
        eventually(lambda: product.send("globex") == 200)
        assert {product.send("globex") for _ in range(3)} == {200}
        assert billed("globex") > 1
    flags = ("--month", "this month", "--markup", "20", "--markups", ROOT / "examples/tenants/markups.csv")
    found = json.loads(
        cli("statement", ledger, *flags, "--fail-on-doubt", "--format", "json").stdout, parse_float=Decimal
    )
    assert [each["name"] for each in found["accounts"]] == ["acme", "globex", "initech"]
    for account in found["accounts"]:
        factors = ("1.1", "1.1") if (name := account["name"]) == "acme" else ("1.2", "1.5")
        charge = tally[name, "gpt-4o"] * Decimal(factors[0]) + tally[name, "gpt-4o-mini"] * Decimal(factors[1])
        assert (account["cost_usd"], account["charge_usd"]) == (
            billed(name),
            charge.quantize(Decimal("0.01"), ROUND_HALF_UP),
        )
    assert {row.project for row in rows_in(ledger)} == {"api", "worker"}


def test_the_example_runs_as_the_manual_says(ledger):
    said = python("examples/tenants/run.py", ledger)
    assert re.search("globex: (9|10) documents were taken, and [45] refused", said)
    assert "globex goes on, with no restart" in said
    assert "In all: 3 accounts" in said


@contextmanager
def prometheus(folder, ports):
    if not (shutil.which("prometheus") or os.environ.get("CI")):
        pytest.skip("Prometheus is not installed")
    job = {"job_name": "product", "static_configs": [{"targets": [f"127.0.0.1:{port}" for port in ports]}]}
    often = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config = {"global": often, "rule_files": [str(MONITORING / "alerts.yaml")], "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address=127.0.0.1:{(port := free_port())}", "--log.level=error"]
    with subprocess.Popen(command, cwd=folder) as server:
        try:
            eventually(lambda: is_listening(port) and httpx2.get(f"http://127.0.0.1:{port}/-/ready").is_success, 60)
            yield lambda path, **asked: httpx2.get(f"http://127.0.0.1:{port}/api/v1/{path}", params=asked).json()[
                "data"
            ]
        finally:
            server.kill()


def test_every_query_answers_and_the_sums_are_the_ledgers(ledger, example, tmp_path):
    panels = json.loads((MONITORING / "grafana.json").read_text())["panels"]
    queries = {each["title"]: each["targets"][0]["expr"].replace("$__rate_interval", "1m") for each in panels}
    rules = {
        each["alert"]: each["expr"]
        for each in yaml.safe_load((MONITORING / "alerts.yaml").read_text())["groups"][0]["rules"]
    }
    with example.running(ledger) as product, prometheus(tmp_path, product.metrics_ports) as api:

        def values(query, label=None):
            return {each["metric"].get(label): float(each["value"][1]) for each in api("query", query=query)["result"]}

        for done in (1, 2):  # a rate needs two scrapes with a change between them
            assert {product.send(tenant) for tenant in example.KEYS} | {product.send("acme", 9, "house")} == {200}
            eventually(lambda done=done: values("sum(spancost_unpriced_calls_total)") == {None: done}, 60)
        cli("budgets", "set-limit", ledger, "globex", "0.2")
        eventually(lambda: len(rows_in(ledger)) == 16 and values("sum(spancost_calls_total)") == {None: 14})
        by_model, by_tenant = Counter(), Counter()
        for row in (row for row in rows_in(ledger) if row.cost_nanos):
            by_model[row.model] += row.cost_nanos / 1e9
            by_tenant[json.loads(row.attributes)["tenant"]] += row.cost_nanos / 1e9
        limits = {"acme": 500, "globex": 0.2, "initech": 1}
        expected = {
            ("Spend since the processes started", None): {None: by_model.total()},
            ("Dropped records", None): {None: 0},
            ("Spend by model, since the processes started", "model"): by_model,
            ("Spend by tenant, since the processes started", "tenant"): by_tenant,
            ("Share of the limit that is spent", "account"): {name: by_tenant[name] / limits[name] for name in limits},
        }
        for (title, label), sums in expected.items():
            query = queries.pop(title)
            eventually(lambda query=query, label=label, sums=sums: values(query, label) == pytest.approx(dict(sums)))
        assert {title: min(values(query).values()) > 0 for title, query in queries.items()} == dict.fromkeys(
            queries, True
        )
        assert list(values(rules["BudgetSpent"], "account")) == ["globex"]
        assert "initech" in values(rules["BudgetBurningFast"], "account")
        assert 0.05 < values(rules["CallsUnpriced"])[None] < 0.5
        assert [len(values(rules["RecordsDropped"].replace("> 0", test), "instance")) for test in ("> 0", "== 0")] == [
            0,
            2,
        ]
        eventually(
            lambda: (
                {each["labels"]["alertname"] for each in api("alerts")["alerts"]} == rules.keys() - {"RecordsDropped"}
            )
        )
