import json

import pytest

from spancost.otlp.files.reader import BadFile, read_requests
from spancost.otlp.files.torn_lines import TornLines
from tests.support import CALL_USD, chat, cli, otlp_request, otlp_span


def line(number):
    request = otlp_request(otlp_span(number, chat() | {"user.id": "Zoë"}, trace_id=number))
    return json.dumps(request, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"


def read(path, data):
    path.write_bytes(data)
    torn = TornLines()
    return [
        span.key[1] for request in read_requests(str(path), on_torn=torn.add) for _, span in request.spans
    ], torn.numbers


def test_wherever_a_line_is_torn_only_it_is_lost(tmp_path):
    path, whole = tmp_path / "t.jsonl", line(9)
    for at in range(1, len(whole) - 1):
        for part in (whole[at:], whole[:at] + b"\n"):
            assert read(path, part + line(1) + line(2)) == ([1, 2], [1]), part
        assert read(path, line(1) + whole[:at] + b"\n" + whole[at:] + line(2)) == ([1, 2], [2, 3]), at
        assert read(path, line(1) + whole[:at] + line(2) + line(3)) == ([1, 2, 3], [2]), at


@pytest.mark.parametrize("form", [b"[\n%s,\n%s\n]", b"[%s,\n%s\n]", b'{"data": [\n%s,\n%s\n]}'])
def test_a_list_with_a_request_on_each_line_is_not_torn(tmp_path, form):
    assert read(tmp_path / "t.json", form % (line(1).strip(), line(2).strip())) == ([1, 2], [])


def test_a_document_with_a_typo_is_still_an_error(tmp_path):
    with pytest.raises(BadFile, match="line 3"):
        read(tmp_path / "t.json", b'{\n "resourceSpans": [\n  {,}\n ]\n}\n')


def test_the_report_takes_a_folder_with_torn_lines_and_enrich_does_not_drop_one(tmp_path):
    (tmp_path / "a.jsonl").write_bytes(line(9)[50:] + line(1))
    (tmp_path / "b.jsonl").write_bytes(line(2) + line(9)[:50] + b"\n" + line(3))
    (tmp_path / "c.jsonl").write_bytes(line(9)[:50] + b"\n")
    document = json.loads(cli("report", tmp_path, "--format", "json").stdout)
    assert document["total_usd"] == pytest.approx(3 * CALL_USD)
    assert document["warnings"] == [
        f"{tmp_path / name}.jsonl: skipped 1 torn line, at line {at}; the rest is used"
        for name, at in zip("abc", "121", strict=True)
    ]
    assert "b.jsonl: line 2" in cli("enrich", tmp_path / "b.jsonl", code=1).stderr
