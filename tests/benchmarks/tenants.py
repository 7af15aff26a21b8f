"""Checks among ten and among 100,000 tenants, and statements for a million calls against the report."""

import os
import random
import statistics
import subprocess
import sys
import time
from functools import partial

from spancost import Budget
from tests.benchmarks.measure import show
from tests.benchmarks.report import fill, seconds
from tests.controls.budgets.spending import Tenants

CHECKS, ROUNDS = 2000, 60


def checks_among(size, folder):
    """Every tenant has spend, which the budget reads from its ledger, and every other one a limit of its own."""
    names = [f"tenant-{number}" for number in range(size)]
    fill(ledger := f"{folder}/{size}.db", max(2 * size, 1000), tenants=size)
    budget = Budget(10**6, per="tenant", limits={name: 10**6 + 100 * (at % 7) for at, name in enumerate(names[::2])})
    app, chance = Tenants(budget, ledger=ledger), random.Random(1)
    assert all(budget.check(attributes={"tenant": name}).spent for name in names)

    def round_of(**call):
        some = [{"tenant": f"tenant-{chance.randrange(size)}"} for _ in range(CHECKS)]
        began = time.thread_time()
        for attributes in some:
            budget.check("gpt-4o", attributes=attributes, **call).release()
        return (time.thread_time() - began) / CHECKS

    return app, round_of


def command(*arguments):
    subprocess.run(
        [sys.executable, "-m", "spancost", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True
    )


def run(folder):
    (few_app, few), (many_app, many) = (checks_among(size, folder) for size in (10, 100_000))
    with few_app, many_app:
        for name, call in (("a check", {}), ("one that reserves", {"estimate": 0.01, "reserve": True})):
            pairs = [(few(**call), many(**call)) for _ in range(ROUNDS)]
            show(f"{name} among ten tenants", statistics.median(one for one, _ in pairs) * 1e6, "us")
            show("among 100,000, against that", statistics.median(two / one for one, two in pairs), "x", at_most=2)
    month = ("--month", "this month")
    for tenants in (1000, 100_000):
        fill(path := f"{folder}/million-{tenants}.db", 10**6, tenants, days=0)
        timed = partial(seconds, command)
        report = min(timed("report", path, "--format", "json") for _ in range(2))
        show(f"the report on a million calls of {tenants:,} tenants", report, "s")
        for form in ("json", "csv", "table"):
            took = min(timed("statement", path, *month, "--markup", "20", "--format", form) for _ in range(2))
            show(f"their statements as {form}", took / report, "x", at_most=2)
        show(
            "as pages",
            timed("statement", path, *month, "--format", "html", "-o", f"{path}.pages") / report,
            "x",
            at_most=2,
        )
        os.remove(path)
