"""Reading only what is new gives what reading everything gives."""

import gzip
import json
import random
import threading
from contextlib import closing

import pytest

from spancost.analytics.dashboard.following.files import GrowingFiles
from spancost.analytics.dashboard.following.looking import Pace, StartOver
from spancost.analytics.dashboard.following.merged import Merged
from spancost.analytics.dashboard.following.recounting import GrowingSpool
from spancost.analytics.report.loading import Sources, load
from spancost.analytics.report.spool import Spool
from spancost.cli.shared import file_pipeline
from spancost.cli.sources import expand
from spancost.core.catalog.live import LivePrices
from spancost.ledger.opening import opened
from spancost.otlp.files.reader import read_requests
from spancost.support.compression import zstd
from tests.core.reading.test_billing_rules import answered, with_tools
from tests.recordings import EXPECTED, FOLDER
from tests.relays import encoded, fresh
from tests.support import App, chat, lines, otlp_request, otlp_span

EVENTS = json.loads((FOLDER / "events/expected.json").read_text())


def spans_in(*paths):
    return [span for path in paths for request in read_requests(str(path)) for _, span in request.spans]


def counted(kind, spans):
    spool = kind(file_pipeline(), False)
    spool.take(spans)
    sum(spool.count())
    return spool


def check_growth(spans, name):
    """In the order in which they ended, and in any. Verdicts change only in the traces that `recount` names."""
    chance = random.Random(name)
    with closing(counted(Spool, spans)) as whole:
        expected = list(whole.verdicts())
    for order in (sorted(spans, key=lambda span: span.end), chance.sample(spans, len(spans))):
        with closing(counted(GrowingSpool, order[:1])) as spool:
            kept, rest = list(spool.verdicts()), order[1:]
            while rest:
                spool.take(rest[: (step := chance.randint(1, 1 + len(order) // 8))])
                traces, rest = spool.recount(), rest[step:]
                kept = [each for each in kept if each[0] not in traces] + list(spool.verdicts(list(traces)))
        assert sorted(kept, key=lambda each: each[:2]) == expected, name


def test_recordings_that_come_bit_by_bit_count_as_they_do_whole():
    for name in EXPECTED:
        check_growth(spans_in(FOLDER / f"{name}.json"), name)
    for name, case in EVENTS.items():
        check_growth(spans_in(FOLDER / f"events/{name}.logs.json", *[FOLDER / f"{name}.json"] * case["spans"]), name)


def test_a_fee_that_several_traces_name_is_paid_once(write):
    call = answered("gpt-4o", with_tools({"type": "code_interpreter_call", "container_id": "a"}))
    calls = [otlp_span(2, call, parent=1, trace_id=at, end=at) for at in range(1, 5)]
    roots = [otlp_span(1, {"user.id": "ann"}, trace_id=at, end=10 + at) for at in range(1, 5)]
    check_growth(spans := spans_in(write("t.jsonl", lines(otlp_request(*calls, *roots)))), "fee")
    with closing(counted(Spool, spans)) as spool:
        assert [row.cost_nanos for _, _, row in spool.verdicts()] == [33_500_000, *[3_500_000] * 3]


def test_a_job_that_several_traces_poll_is_paid_once(write):
    def seen(stage, **more):
        billed = {"id": "resp_1", "models": ["gpt-4o"], "result": [stage, "", 0, {}, 0]} | more
        return chat(input=None, output=None) | {"spancost.billed": json.dumps(billed)}

    steps = [seen("submitted", doubts=[["pending", ""]]), *[seen("done", usage={"input": 1000, "output": 100})] * 3]
    calls = [otlp_span(1, each, trace_id=at, end=at) for at, each in enumerate(steps, 1)]
    check_growth(spans := spans_in(write("t.jsonl", lines(otlp_request(*calls)))), "job")
    with closing(counted(Spool, spans)) as spool:
        assert [row.cost_nanos for _, _, row in spool.verdicts() if row] == [3_500_000]


def test_a_record_with_no_cost_stays_replaced_by_its_copy_in_another_trace(write):
    named = {"gen_ai.response.id": "resp_1"}
    bare = {key: value for key, value in chat().items() if "usage" not in key} | named
    first = otlp_request(otlp_span(2, bare, parent=1, end=5), otlp_span(1, {"user.id": "ann"}, end=7))
    copy = otlp_request(otlp_span(1, chat() | named, trace_id=2, end=8), scope="other")
    check_growth(spans := spans_in(write("t.jsonl", lines(first, copy))), "replaced")
    with closing(counted(Spool, spans)) as spool:
        assert [row and row.cost_nanos for _, _, row in spool.verdicts()] == [None, 3_500_000]


def test_only_the_traces_with_new_spans_are_counted_again_unless_a_copy_may_be_forgotten(write):
    def call(trace, end, scope="app"):
        return spans_in(
            write("t.jsonl", lines(otlp_request(otlp_span(1, chat(), None, trace, end - 1, end), scope=scope)))
        )

    with closing(counted(GrowingSpool, call(1, 10) + call(2, 3_600_000))) as spool:
        spool.take(call(2, 3_600_000) + call(3, 20))
        assert (spool.recount(), spool.recount()) == ({f"{3:032x}"}, set())
        spool.take(call(4, 10, "other"))
        with pytest.raises(StartOver):
            spool.recount()


def as_console(request):
    app = App()
    app.span(chat())
    return f"the program says {{hello}}\n{app.sink.get_finished_spans()[0].to_json()}\n".encode()


def framed(body):
    return len(body).to_bytes(4) + body


FORMS = {
    "lines": lambda request: lines(request).encode(),
    "lines from Windows": lambda request: lines(request).replace("\n", "\r\n").encode(),
    "console": as_console,
    "gzip": lambda request: gzip.compress(lines(request).encode()),
    "zstd": lambda request: zstd.compress(lines(request).encode()),
    "collector": lambda request: framed(zstd.compress(encoded(request))),
}


@pytest.mark.parametrize("form", FORMS)
def test_no_span_is_lost_wherever_a_look_falls(form, tmp_path):
    first, *others = (FORMS[form](fresh()) for _ in range(4))
    content, path = b"".join([first, *others]), tmp_path / "traces"
    path.write_bytes(content)
    expected = [span.key for span in spans_in(path)]
    for size in (len(first) + more for more in range(len(others[0]) + 1) if more < 100 or more > len(others[0]) - 20):
        files, keys = GrowingFiles(), []
        for end in (len(first), size, len(content) - len(others[-1]), len(content)):
            if end != path.stat().st_size:
                path.write_bytes(content[:end])
            keys += (latest := [span.key for spans in files.new_spans([str(path)]) for span in spans])
        assert (list(dict.fromkeys(keys)), files.warnings) == (expected, [])
        assert latest == expected[-2 if form == "console" else -1 :]


def test_a_rotated_file_is_not_read_again_but_a_changed_or_deleted_one_is(tmp_path, write):
    files, path, old = GrowingFiles(), write("t.jsonl", lines(fresh())), str(tmp_path / "t.1.jsonl")
    assert len(list(files.new_spans([path]))) == 1
    (tmp_path / "t.jsonl").rename(old)
    write("t.jsonl", lines(fresh()))
    assert len(list(files.new_spans([path, old]))) == 1
    write("t.jsonl", lines(fresh(), fresh()))
    for paths in ([old], [path, old]):
        with pytest.raises(StartOver):
            list(files.new_spans(paths))


def rows_of(engine):
    return list(engine.rows("SELECT * EXCLUDE written_ns FROM calls ORDER BY trace_id, span_id", {}))


@pytest.mark.parametrize("reprice", [False, True])
def test_a_ledger_beside_files_is_followed_by_its_traces(ledger, write, reprice):
    app, path = App(ledger=ledger), write("t.jsonl", "")
    prices = write("p.yaml", "models: [{model: gpt-4o, prices: {input: 1, output: 1}}]")
    sources = Sources(expand([ledger, path]), lambda: file_pipeline(prices=prices), reprice)
    with closing(Merged(lambda: sources, LivePrices(prices))) as merged:
        for calls in (1, 2, 3):
            app.span(chat())
            app.provider.force_flush()
            context = app.sink.get_finished_spans()[-1].context
            with open(path, "a") as file:  # the same call, with an owner
                file.write(
                    lines(otlp_request(otlp_span(context.span_id, chat() | {"user.id": "ann"}, None, context.trace_id)))
                )
            merged._pace = Pace()
            assert (merged.catch_up(threading.Lock()), merged.catch_up(threading.Lock())) == (True, False)
            with closing(load(sources).engine) as whole:
                assert rows_of(merged.loaded.engine) == rows_of(whole)
                assert len(rows_of(whole)) == calls
        with opened(ledger) as database:
            database.prune(2**62)
        assert merged.catch_up(threading.Lock())
        assert list(merged.loaded.engine.rows("SELECT sum(cost_nanos) FROM calls", {})) == [(3 * 1_100_000,)]
