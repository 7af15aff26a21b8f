"""The report over a million and ten million SQLite rows, with a session for each trace of five calls."""

import os
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

from spancost.ledger.database import Database
from spancost.ledger.rows import Row
from tests.benchmarks.measure import llm_attributes, memory_mb, show
from tests.dashboards import dashboard
from tests.support import App

VIEWS = (
    "/api/report?model=openai/gpt-5",
    "/api/report?token_type=output",
    "/?since=7d&by=agent",
    "/explore?model=openai/gpt-5&by=user",
    "/explore?user=u17&by=session",
    "/explore?by=session&per=trace&sort=p95",
    f"/trace/{7:032x}",
)


def fill(path, size, tenants=0, days=30):
    """A thousand real rows, repeated with other ids, times and owners."""
    app = App(ledger=f"{path}.samples")
    for _ in range(1000):
        app.call_now(llm_attributes())
    app.provider.shutdown()
    Database(path).prepare()
    now, chance = time.time_ns(), random.Random(3)
    own = {
        "trace_id": "printf('%032x', at / 5)",
        "span_id": "printf('%016x', at)",
        "start_ns": f"{now} - draw({days * 86400 + 1}) * 1000000000",
        "session": "'s' || (at / 5)",
        "user": "'u' || draw(5000)",
        "agent": "'a' || (at % 12)",
        "prompt": "'p' || (at % 40)",
        "response_id": "printf('chatcmpl-%024x', at)",
    }
    if tenants:  # each gets a run of the samples, and so a mix of models
        own["attributes"] = f"json_object('tenant', 'tenant-' || (at * {tenants} / {size}))"
    with closing(sqlite3.connect(path)) as database, database:
        database.create_function("draw", 1, chance.randrange)
        database.executescript(
            f"""
            PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000; ATTACH '{path}.samples' AS given;
            CREATE TEMP TABLE samples AS SELECT * FROM given.spancost_calls;
            WITH RECURSIVE numbers(at) AS (SELECT 0 UNION ALL SELECT at + 1 FROM numbers LIMIT {size})
            INSERT INTO main.spancost_calls SELECT {", ".join(own.get(name, name) for name in Row._fields)}, '', at
            FROM numbers CROSS JOIN samples ON samples.rowid = at % 1000 + 1;
            PRAGMA main.journal_mode = WAL;"""
        )


def seconds(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def fetch(path):
    with closing(sqlite3.connect(path)) as database:
        cursor = database.execute("SELECT * FROM spancost_calls")
        while cursor.fetchmany(2000):
            pass


def report(*sources):
    """From start to exit. It reads its own peak memory, since a child's rusage starts from its parent's."""
    program = (
        "import atexit; from tests.benchmarks.measure import memory_mb; from spancost.cli import main;"
        "atexit.register(lambda: print(memory_mb(field='VmHWM'))); main()"
    )
    command = [sys.executable, "-c", program, "report", *sources, "--format", "html", "--output", os.devnull]
    began = time.perf_counter()
    memory = float(subprocess.check_output(command))
    return time.perf_counter() - began, memory


def run(folder):
    fill(path := f"{folder}/million.db", 10**6)
    fetched, (whole, memory) = min(seconds(fetch, path) for _ in range(2)), min(report(path) for _ in range(2))
    show("sqlite3 fetches a million rows", fetched, "s")
    show("the whole report against that", whole / fetched, "x", at_most=3)
    show("its peak memory", memory, "MB")
    with dashboard(path) as serving:
        for view in VIEWS:
            show(view, min(seconds(serving.text, view) for _ in range(3)) / fetched, "x", at_most=0.3)
    fill(path := f"{folder}/ten.db", 10**7)
    larger, memory = report(path)
    show("ten million rows against one", larger / whole, "x", at_most=12)
    show("their peak memory", memory, "MB", at_most=1000)
    with dashboard(path) as serving:
        show("the dashboard's slowest view of them", max(seconds(serving.text, view) for view in VIEWS), "s")
        show("its peak memory", memory_mb(serving.process.pid, "VmHWM"), "MB", at_most=1000)
