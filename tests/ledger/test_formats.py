"""The dumps are of ledgers that the first release wrote, and are frozen: those must open in every later release."""

import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from spancost.ledger.database import Database
from tests.ledger.test_ledger import rows
from tests.support import App, chat, cli

HERE = Path(__file__).parent


def run(ledger, script):
    if "://" in ledger:
        with psycopg.connect(ledger, autocommit=True) as connection:
            cursor = connection.execute(script)
            return cursor.fetchall() if cursor.description else None
    with closing(sqlite3.connect(ledger)) as database:
        return database.execute(script).fetchall() if script.startswith("SELECT") else database.executescript(script)


def version(ledger):
    return run(ledger, "SELECT value FROM spancost_meta")[0][0]


@pytest.fixture
def old(ledger):
    run(ledger, (HERE / f"ledger_format_1{'_postgres' * ('://' in ledger)}.sql").read_text())
    return ledger


def test_a_writer_migrates_format_1_and_keeps_every_row(old):
    before = rows(old)
    app = App(ledger=old)
    app.span(chat(input=2000, id="chatcmpl-1"), at=10**6)
    app.provider.shutdown()
    *kept, new = rows(old)
    assert kept == before
    assert [(row.user, row.cost_nanos) for row in kept] == [("u-1", 3_000_000), ("u-1", None)]
    assert (new.response_id, new.doubts, version(old)) == ("chatcmpl-1", "no_cache_count", "2")
    assert run(old, "SELECT count(*) FROM spancost_reservations") == [(0,)]


def test_commands_use_format_1_as_it_is(old, write):
    assert json.loads(cli("report", old, "--format", "json").stdout)["total_usd"] == 0.003
    cli("ledger", "reprice", old, "--yes", "--prices", write("p.yaml", "models: [{model: house, prices: {input: 1}}]"))
    assert ([row.cost_nanos for row in rows(old)], version(old)) == ([3_000_000, 1_000_000], "1")
    cli("ledger", "prune", old, "--before", "2099-01-01", "--yes")
    assert rows(old) == []


def test_many_processes_can_migrate_at_once(old):
    def prepare(_):
        with closing(Database(old)) as database:
            database.prepare()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(prepare, range(4)))
    assert (version(old), len(rows(old))) == ("2", 2)


@pytest.mark.parametrize("ledger", ["postgres"], indirect=True)
def test_a_role_that_may_not_migrate_goes_on_writing(old, caplog):
    run(old, "CREATE ROLE clerk LOGIN; GRANT SELECT, INSERT, DELETE ON ALL TABLES IN SCHEMA public TO clerk")
    app = App(ledger=old.replace("test@", "clerk@"))
    app.span(chat(), at=10**6)
    app.provider.shutdown()
    assert (version(old), len(rows(old))) == ("1", 3)
    assert "spancost ledger migrate" in caplog.text
    cli("ledger", "migrate", old.replace("test@", "clerk@"), code=1)
    cli("ledger", "migrate", old)
    assert version(old) == "2"


def test_half_a_surrogate_pair_that_format_1_stored_is_read(old):
    run(old, r"""UPDATE spancost_calls SET attributes = '{"tenant":"cut \ud83d"}'""")
    document = json.loads(cli("report", old, "--by", "tenant", "--format", "json").stdout)
    assert [(line["name"], line["cost_usd"]) for line in document["breakdowns"]["tenant"]] == [("cut ?", 0.003)]
