import csv
import io

import pytest

from spancost.support.display import as_text_cell
from tests.support import chat, cli, lines, otlp_request, otlp_span


@pytest.mark.parametrize(
    "name", ["00123", "1e5", "123456789012", "1.10", "1-2", "12:30", "TRUE", "5%", "Mar1", "3 May", "=1"]
)
def test_a_name_that_a_spreadsheet_would_change_is_marked_as_text(name):
    assert as_text_cell(name) == f"'{name}"


@pytest.mark.parametrize("name", ["123", "0", "u-17", "3M", "May", "7-eleven", "gpt-4.1", "e5"])
def test_any_other_stays_as_it_is(name):
    assert as_text_cell(name) == name


def test_the_report_marks_ids_and_not_its_days(write):
    traces = write("t.json", lines(otlp_request(otlp_span(1, chat() | {"user.id": "00123"}))))
    rows = list(csv.reader(io.StringIO(cli("report", traces, "--by", "user", "--by", "day", "--format", "csv").stdout)))
    assert [row[:2] for row in rows[1:3]] == [["user", "'00123"], ["day", "2026-12-18"]]
