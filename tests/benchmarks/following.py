"""How long a new call takes to show in the dashboard, when its sources are large. By the clock."""

import os
import time
from statistics import median

from tests.benchmarks.files import requests, templates_with
from tests.benchmarks.measure import show
from tests.benchmarks.relay import BATCH
from tests.benchmarks.report import fill
from tests.dashboards import dashboard
from tests.support import App, eventually


def delays(serving, add_calls):
    """From the write until an open page is told to redraw."""
    for _ in range(9):
        time.sleep(0.3)
        calls, version = serving.report()["calls"], serving.text("/api/version")
        add_calls()
        began = time.monotonic()
        eventually(lambda version=version: serving.text("/api/version") != version, 600)
        yield time.monotonic() - began
        eventually(lambda calls=calls: serving.report()["calls"] > calls, 600)


def measure(name, sources, add_calls):
    with dashboard(*sources) as serving:
        found = list(delays(serving, add_calls))
        show(f"{name}: a new call shows, in the median", median(found), "s")
        show("  at the longest", max(found), "s", at_most=5)


def run(folder):
    templates = templates_with(2)
    os.mkdir(traces := f"{folder}/traces")

    def append(count=1):
        with open(f"{traces}/traces.jsonl", "a") as file:
            file.writelines(requests(count, templates))

    def record():
        app.call_now()
        app.provider.force_flush()

    append(200_000 // BATCH)
    measure("a file of 200,000 spans", [traces], append)
    fill(ledger := f"{folder}/million.db", 10**6)
    app = App(ledger=ledger)
    measure("a ledger of a million rows", [ledger], record)
    measure("both, and the ledger grows", [ledger, traces], record)
    app.provider.shutdown()
