import socket
import time
from contextlib import closing

from spancost.ledger.database import Database
from tests.dashboards import dashboard, dashboard_of
from tests.relays import fresh, relay
from tests.support import CALL_USD, App, chat, cli, eventually, free_port, lines, otlp_request, otlp_span


def has(serving, calls, total=None):
    return eventually(lambda: (found := serving.report())["calls"] == calls and total in (None, found["total_usd"]))


def test_it_follows_a_ledger_as_it_grows(any_ledger):
    app = App(ledger=any_ledger)
    with dashboard(any_ledger) as serving:
        for calls in (0, 1, 2):
            has(serving, calls, calls * CALL_USD)
            app.span(chat())
            app.provider.force_flush()


def test_it_notices_old_rows_that_are_repriced_or_pruned(ledger, write, monkeypatch):
    monkeypatch.setattr("spancost.ledger.database.time.time_ns", lambda: 10**18)
    app = App(ledger=ledger)
    app.span(chat("house"))
    app.provider.shutdown()
    monkeypatch.undo()
    with dashboard(ledger) as serving:
        has(serving, 1, 0)
        cli(
            "ledger",
            "reprice",
            ledger,
            "-y",
            "--prices",
            write("p.yaml", "models: [{model: house, prices: {input: 1}}]"),
        )
        has(serving, 1, 0.001)
        with closing(Database(ledger)) as database:
            database.prune(2**62)
        has(serving, 0)


def test_it_follows_a_folder_and_a_ledger_and_keeps_its_figures_while_a_file_is_broken(tmp_path, write):
    (tmp_path / "traces").mkdir()
    app, first = App(ledger=tmp_path / "costs.db"), lines(otlp_request(otlp_span(1, chat() | {"tenant": "a"})))
    write("traces/one.jsonl", first)
    with dashboard(tmp_path / "traces", tmp_path / "costs.db") as serving:
        assert serving.report("where=tenant=a")["total_usd"] == CALL_USD
        write("traces/one.jsonl", first + lines(fresh()))
        has(serving, 2)
        write("traces/two.jsonl", lines(fresh()))
        has(serving, 3)
        app.span(chat())
        has(serving, 4)
        write("traces/one.jsonl", first + lines({"resourceSpans": 7}))
        assert "out of date" in eventually(lambda: serving.report()["warnings"])[0]
        has(serving, 4)
        write("traces/one.jsonl", first)
        has(serving, 3)
        assert serving.report()["warnings"] == []


def test_it_follows_a_ledger_of_any_kind_beside_a_file_and_takes_up_a_new_price(any_ledger, write):
    app, prices = App(ledger=any_ledger), write("p.yaml", "models: [{model: other, prices: {input: 1}}]")
    with dashboard(
        any_ledger, write("t.jsonl", lines(otlp_request(otlp_span(1, chat("house"))))), "--prices", prices
    ) as serving:
        app.span(chat())
        has(serving, 2, CALL_USD)
        write("p.yaml", "models: [{model: house, prices: {input: 1}}]")
        has(serving, 2, 0.0045)


def test_the_relay_serves_it_and_takes_it_along_when_it_is_killed(tmp_path):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with relay("--ledger", tmp_path / "costs.db", "--dashboard", port := free_port()) as running:
        serving = dashboard_of(running)
        assert running.post(fresh()).status == 200
        has(serving, 1, CALL_USD)
        taken = cli("relay", "--http", 0, "--ledger", tmp_path / "costs.db", "--dashboard", port, code=1)
        assert "--dashboard: cannot listen" in taken.stderr
    eventually(lambda: not is_listening())
    assert "needs --ledger" in cli("relay", "--http", 0, "--dashboard", port, code=1).stderr


def test_a_torn_line_costs_only_itself(write):
    path = write("t.jsonl", lines(fresh())[40:] + lines(fresh()))
    with dashboard(path) as serving:
        for text in (lines(fresh())[:90], "\n" + lines(fresh()), lines(fresh())):
            version = serving.text("/api/version")
            with open(path, "a") as file:
                file.write(text)
            eventually(lambda version=version: serving.text("/api/version") != version)
        has(serving, 3)
        assert serving.report()["warnings"] == [f"{path}: skipped 2 torn lines, at line 1, 3; the rest is used"]


def test_a_folder_may_be_empty_at_first_but_must_exist(tmp_path, write):
    (tmp_path / "traces").mkdir()
    with dashboard(tmp_path / "traces") as serving:
        assert "no LLM calls" in serving.text("/")
        write("traces/one.jsonl", lines(fresh()))
        has(serving, 1)
    assert "No such file" in cli("serve", tmp_path / "tracse", "--http", 0, code=1).stderr


def test_the_relays_calls_get_an_edited_price_once_its_dashboard_shows_it(tmp_path, write):
    prices = write("p.yaml", "models: [{model: gpt-4o, prices: {input: 1}}]")
    with relay("--ledger", tmp_path / "costs.db", "--dashboard", free_port(), "--prices", prices) as running:
        serving = dashboard_of(running)
        write("p.yaml", "models: [{model: gpt-4o, prices: {input: 7}}]")
        eventually(lambda: "$7 per million" in serving.text("/model?id=gpt-4o"))
        time.sleep(1)  # the two processes do not look at the same moment
        assert running.post(fresh()).status == 200
        has(serving, 1, 0.007)
