"""The same figures from files, SQLite, PostgreSQL and ClickHouse.

`released/` is frozen: a ledger of made-up calls that the first release wrote, and that release's reports on it.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from spancost.analytics.report.engines.embedded import Embedded
from spancost.analytics.report.loading import Sources, load
from spancost.analytics.report.sources import quietly, read_rows
from spancost.analytics.report.spool import Spool
from spancost.cli.commands import app
from spancost.cli.shared import file_pipeline
from spancost.ledger.database import Database
from spancost.ledger.opening import opened
from spancost.ledger.rows import Row, RowChange
from tests.browser import NASTY
from tests.recordings import EXPECTED, FOLDER
from tests.support import chat, lines, otlp_request, otlp_span

RELEASED = Path(__file__).with_name("released")
KINDS = ("sqlite", "postgres", "clickhouse")


def report(*arguments):
    done = CliRunner().invoke(app, ["report", *map(str, arguments), "--format", "json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.fixture
def ledger_with(request, tmp_path):
    def make(kind, rows):
        location = str(tmp_path / "copy.db") if kind == "sqlite" else request.getfixturevalue(kind)
        location = location.new_database() if kind == "postgres" else location
        with opened(location, must_exist=False) as ledger:
            for _ in range(2):
                ledger.write(list(map(RowChange, rows)))
        return location

    return make


def only_as_in(old, new):
    """Later releases add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: only_as_in(value, new[key]) for key, value in old.items()}
    if isinstance(old, list) and len(old) == len(new):
        return list(map(only_as_in, old, new))
    return new


def corrected(case):
    """That release went back by as many seconds, across the end of summer time, and did not warn of missing data."""
    if "Europe/Berlin" in case["flags"]:
        case["report"]["comparison"]["previous"]["from"] = "2026-08-29T00:00:00+02:00"
        case["report"]["warnings"] = [
            "The calls begin on 2026-10-19 at 20:38, inside 29 Aug to 23 Oct 2026."
            " So that period is not whole, and the change against it can mislead."
        ]
    return case["report"]


@pytest.mark.parametrize("kind", ["format 1", *KINDS])
def test_the_figures_are_the_first_releases(kind, ledger_with, tmp_path):
    with closing(sqlite3.connect(source := str(tmp_path / "old.db"))) as database:
        database.executescript((RELEASED / "ledger.sql").read_text(encoding="utf-8"))
    if kind in KINDS:
        source = ledger_with(kind, list(Database(source).read()))
    for case in map(json.loads, (RELEASED / "reports.jsonl").read_text().splitlines()):
        document = report(source, "--prices", RELEASED / "prices.yaml", *case["flags"])
        assert only_as_in(case["report"], document) == corrected(case)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Every third recording and some hostile names: as files, as rows, and the files' reports."""
    odd = tmp_path_factory.mktemp("spans") / "odd.json"
    names = [*NASTY, "it's {p0:String} $p0 %s \\ \\N \t", "cut \ud83d"]
    spans = [otlp_span(1, chat() | {"user.id": name, "tenant": name}, trace_id=at) for at, name in enumerate(names, 1)]
    odd.write_text(lines(otlp_request(*spans)))
    files = [*(str(FOLDER / f"{name}.json") for name in sorted(EXPECTED)[::3]), str(odd)]
    with closing(pipeline := file_pipeline(carry=["tenant"])):
        rows = list(read_rows(files, Spool(pipeline, False), 0, [], lambda *_: None))
    queries = [
        ("--top", 0, "--compare", "gpt-5-mini", "--carry", "tenant"),
        ("--by", "month,doubt", "--by", "tenant", "--by", "trace", "--tz", "Asia/Kolkata", "--min-cost", 0.002),
        ("--where", "token_type=reasoning", "--where", "token_type=input_audio", "--carry", "tenant"),
        (*(f"--where={key}={name}" for key in ("user", "tenant") for name in names), "--where", "user=nobody"),
        ("--where", "project=nothing", "--since", "2026-12-01"),
    ]
    queries = [(*flags, "--until", "2026-12-19") for flags in queries]
    return rows, {flags: report(*files, *flags) for flags in queries}


@pytest.mark.parametrize("kind", KINDS)
def test_a_ledger_gives_what_its_spans_give_as_files(kind, ledger_with, recorded):
    rows, reports = recorded
    source = ledger_with(kind, rows)
    for flags, expected in reports.items():
        assert report(source, *flags) == expected
    assert [each["calls"] for each in reports.values()][3:] == [7, 0]


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_ledger_that_is_copied_beside_files_gives_the_rows_that_merging_gives(kind, ledger_with, recorded):
    files = [str(FOLDER / f"{name}.json") for name in sorted(EXPECTED)[::2]]
    sources = [ledger_with(kind, [row._replace(project="", user="ann") for row in recorded[0]]), *files]
    with closing(Embedded()) as merged, closing(pipeline := file_pipeline()):
        merged.add_rows(read_rows(sources, Spool(pipeline, False), 0, [], quietly))
        expected = list(merged.rows(query := "SELECT * EXCLUDE (written_ns) FROM calls ORDER BY ALL", {}))
    with closing(load(Sources(sources, file_pipeline)).engine) as copied:
        assert list(copied.rows(query, {})) == expected
    owners = {
        (bool(row.project), row.user == "ann") for row in (Row._make(each[: len(Row._fields)]) for each in expected)
    }
    assert owners >= {(False, True), (True, True), (True, False)}  # of the ledger, of both, and of the files


def test_the_engine_prices_savings_as_python_does(recorded, ledger_with, monkeypatch):
    flags = ("--top", 0, "--compare", "gemini-2.5-pro", "--compare", "deepseek-chat", "--reprice")
    source = ledger_with("sqlite", recorded[0])
    by_engine = report(source, *flags)["savings"]
    monkeypatch.setattr("spancost.ledger.summed_columns.MOST_USUAL", -1)
    assert report(source, *flags)["savings"] == by_engine
    assert len(by_engine["alternatives"]) > 50
