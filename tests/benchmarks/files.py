"""The report and the dashboard's start on trace files, by the clock."""

import json
import os
import re
import subprocess
import sys
import time
from itertools import pairwise
from statistics import median
from urllib.request import urlopen

from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

from spancost.otlp.proto_codec import parse, to_json
from tests.benchmarks.measure import show
from tests.benchmarks.relay import BATCH, bodies, sdk_batch
from tests.benchmarks.report import fill, report, seconds
from tests.support import lines

ROUNDS = 5


def requests(count, templates):
    return (lines(to_json(parse(body))) for body in bodies(templates, count))


def templates_with(calls):
    return [encode_spans(sdk_batch(calls)).SerializeToString() for _ in range(20)]


def trace_file(folder, spans, calls=2):
    with open(path := f"{folder}/{spans}-{calls}.jsonl", "w") as file:
        file.writelines(requests(spans // BATCH, templates_with(calls)))
    return path


def parse_lines(path):
    with open(path) as file:
        for line in file:
            json.loads(line)


def against_json(path, rounds=ROUNDS):
    runs = [(seconds(parse_lines, path), *report(path)) for _ in range(rounds)]
    return median(whole / parsed for parsed, whole, _ in runs), *map(median, zip(*runs, strict=True))


def serve(*sources):
    """Seconds until the first answer, the longest wait for any later one, and until a page has the figures."""
    command = [sys.executable, "-m", "spancost", "serve", "--http", "127.0.0.1:0", *sources]
    times = [time.perf_counter()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(found[1] for line in process.stderr if (found := re.search(r"dashboard is at (\S+/)", line)))
            is_loading = True
            while is_loading:
                with urlopen(address, timeout=60) as reply:
                    is_loading = b'id="loading"' in reply.read()
                times.append(time.perf_counter())
        finally:
            process.terminate()
    waits = [later - earlier for earlier, later in pairwise(times[1:-1])]
    return times[1] - times[0], max(waits, default=0), times[-1] - times[0]


def dashboard_on(name, *sources):
    runs = [(report(*sources)[0], *serve(*sources)) for _ in range(3)]
    reported, first, longest, _ = map(median, zip(*runs, strict=True))
    show(f"{name}: the report", reported, "s")
    show("  the dashboard's first answer", first, "s", at_most=2)
    show("  its slowest answer while it reads", longest, "s", at_most=2)
    show("  its figures, against the report", median(run[-1] / run[0] for run in runs), "x", at_most=1.5)


def run(folder):
    ratio, parsed, _, memory = against_json(trace_file(folder, 300_000))
    show("json.loads of 300,000 spans", parsed, "s")
    show("the whole report against that", ratio, "x", at_most=4)
    show("its peak memory", memory, "MB")
    ratio, _, _, memory = against_json(larger := trace_file(folder, 3_000_000), rounds=1)
    os.remove(larger)
    show("ten times the spans: the report against json.loads", ratio, "x")
    show("its peak memory", memory, "MB")
    show(
        "nothing but LLM spans: the report against json.loads", against_json(trace_file(folder, 100_000, 19), 1)[0], "x"
    )
    dashboard_on("200,000 spans", path := trace_file(folder, 200_000))
    fill(ledger := f"{folder}/million.db", 10**6)
    dashboard_on("with a ledger of a million rows", path, ledger)
