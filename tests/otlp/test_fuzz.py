"""Seeded damage to real inputs. A decoder may refuse one, but only in its own way."""

import gzip
import json
import random
import zlib
from contextlib import suppress

import pytest

from spancost.integrations.relay.decoding import checked, parsed
from spancost.integrations.relay.protocol import TRACES, Refusal
from spancost.otlp.files.reader import BadFile, read_requests, read_spans
from spancost.otlp.json_codec import spans_of
from spancost.otlp.json_typed import usual_spans
from spancost.otlp.splitting import split
from spancost.support.compression import DAMAGED, PIECE, expander, zstd
from tests.recordings import FOLDER, recording
from tests.relays import encoded
from tests.support import ROOT, damaged

REQUEST = recording("small/call-inside-call")
ODD = (None, True, -1, 2**64, 1e308, float("nan"), "", "\ud83d", "9" * 5000, [], [[]], [None], {}, {"values": 1})


def with_odd_values(document):
    """Each value in turn replaced by each odd one."""
    places = (
        document.items() if isinstance(document, dict) else enumerate(document[:2] if type(document) is list else ())
    )
    for key, value in places:
        for new in (*ODD, *with_odd_values(value)):
            copy = document.copy()
            copy[key] = new
            yield copy


def spans_in(request):
    return [span for group in request.resource_spans for scoped in group.scope_spans for span in scoped.spans]


def test_our_walk_of_protobuf_agrees_with_its_parser():
    taken = 0
    for body in damaged(encoded(REQUEST) * 2, 4000):
        with suppress(Refusal):
            items, spans = checked(TRACES, body, False).items, spans_in(request := parsed(TRACES, body))
            parts = [TRACES.request.FromString(part.body) for part in split(request.SerializeToString(), 300)]
            assert len(items) == len(spans)
            assert [span.SerializeToString() for part in parts for span in spans_in(part)] == [
                span.SerializeToString() for span in spans
            ]
            taken += 1
    assert 200 < taken < 3800


@pytest.mark.filterwarnings("ignore:Bool value")
def test_json_bodies():
    bodies = [
        *damaged(json.dumps(REQUEST).encode(), 1000),
        *(json.dumps(each).encode() for each in with_odd_values(REQUEST)),
    ]
    statuses = set()
    for body in bodies:
        try:
            parsed(TRACES, checked(TRACES, body, True).body)
            statuses.add(200)
        except Refusal as refused:
            statuses.add(refused.http_status)
    assert statuses == {200, 400}


@pytest.mark.parametrize(
    ("encoding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress), ("zstd", zstd.compress)]
)
def test_compressed_streams(encoding, pack):
    sizes = set()
    for body in damaged(pack(encoded(REQUEST) * 200), 300):
        expand = expander(encoding)
        with suppress(*DAMAGED):
            sizes.update(len(piece) for at in range(0, len(body), 400) for piece in expand(body[at : at + 400]))
    assert max(sizes) == PIECE


def file_samples():
    text, protobuf = json.dumps(REQUEST).encode(), encoded(REQUEST)
    framed = len(protobuf).to_bytes(4) + protobuf
    for data in (text + b"\n" + text, protobuf, framed * 2, gzip.compress(text, mtime=0), zstd.compress(framed)):
        yield from damaged(data, 150)
    yield from (json.dumps(each).encode() for each in with_odd_values(REQUEST))
    for name in ("jaeger", "zipkin", "tempo_v1"):
        odd = list(with_odd_values(json.loads((ROOT / f"tests/files/{name}.json").read_text())))
        yield from (json.dumps(each).encode() for each in odd[::3])
    yield from damaged((ROOT / "tests/files/console.json").read_bytes(), 150)


def test_trace_files(write):
    outcomes = set()
    for data in file_samples():
        try:
            list(read_requests(write("traces", data)))
            outcomes.add("read")
        except BadFile as error:
            outcomes.add("refused by name" if "traces: " in str(error) else str(error))
    assert outcomes == {"read", "refused by name"}


def outcome_of(requests):
    """As text, in which 1, 1.0 and True differ. A span with no id gets the same random one each time."""
    random.seed(1)
    found = []
    try:
        found.extend(requests)
    except BadFile as error:
        found.append(error)
    return ascii(found)


def test_the_typed_decoder_changes_nothing_that_is_read_or_refused(write):
    values = [
        {"boolValue": True, "intValue": "1"},
        {"arrayValue": {"values": [{"intValue": "1"}, {"kvlistValue": {}}]}, "doubleValue": 2},
        {"arrayValue": {"values": [{"intValue": 2**70}, {"doubleValue": "NaN"}]}},
        *({kind: each} for kind in ("intValue", "doubleValue", "boolValue") for each in (*ODD, 0, "1", "1.5", 2**70)),
    ]
    ids = ("0" * 16, "0" * 32, "AB" * 8, "ab cd ef 01 2345", "0x" + "1" * 14, "1_" * 7 + "11", "\u0661" * 16, "ab")
    spans = [{"attributes": [{"key": "a", "value": each}]} for each in values]
    spans += [{field: each} for field in ("traceId", "spanId", "parentSpanId") for each in ids]
    spans += [{"traceState": "ot=th:8"}, {"status": {"code": 2}}, {"parentSpanId": "1" * 16, "flags": 768}]
    usual = {"traceId": "1" * 32, "spanId": "2" * 16}
    made = [{"resourceSpans": [{"scopeSpans": [{"spans": [usual | each]}]}]} for each in spans]
    typed = 0
    for data in (*file_samples(), *(json.dumps(each).encode() for each in made)):
        path = write("traces", data)
        plainly = ([span for _, span in request.spans] for request in read_requests(path))
        assert outcome_of(read_spans(path)) == outcome_of(plainly), data[:2000]
        typed += usual_spans(data.decode(errors="replace")) is not None
    assert typed > 50


def test_the_typed_decoder_takes_nearly_all_recordings_and_reads_them_alike():
    requests = [json.loads(path.read_text()) for path in sorted(FOLDER.glob("*/*.json"))]
    requests = [each for each in requests if "resourceSpans" in each]
    pairs = [(usual_spans(json.dumps(each)), [span for _, span in spans_of(each)]) for each in requests]
    taken = [(typed, plain) for typed, plain in pairs if typed is not None]
    assert len(taken) > 0.95 * len(pairs) > 100
    assert [ascii(typed) for typed, _ in taken] == [ascii(plain) for _, plain in taken]
