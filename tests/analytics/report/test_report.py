import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from spancost import ConfigError
from spancost.analytics.report.cells import Money, Tokens, decimals_for
from spancost.support.times import time_of
from tests.browser import NASTY, ledger_of, watched_page
from tests.recordings import EXACT, EXPECTED, FOLDER
from tests.support import CALL_USD, App, chat, cli, enrich, lines, otlp_request, otlp_span

HOUR, DAY = 3_600_000, 86_400_000


def report(*arguments, **options):
    return json.loads(cli("report", *arguments, "--format", "json", **options).stdout)


def costs(document, key):
    return {line["name"]: line["cost_usd"] for line in document["breakdowns"][key]}


@pytest.fixture
def traces(write):
    """A file in which each call is a trace. A call can come with its time, in milliseconds after NOON."""

    def make(*calls):
        timed = [each if isinstance(each, tuple) else (each, 0) for each in calls]
        spans = [
            otlp_span(at, call, trace_id=at, start=start, end=start + 5) for at, (call, start) in enumerate(timed, 1)
        ]
        return write("spans.jsonl", lines(otlp_request(*spans)))

    return make


def test_the_exact_recordings_come_to_their_bill_and_every_breakdown_adds_up():
    document = report(*(FOLDER / f"{name}.json" for name in EXACT), "--top", 3)
    bills = [[float(usd) for usd in EXPECTED[name]["usd"]] for name in EXACT]
    assert sum(map(min, bills)) - 1e-8 <= document["total_usd"] <= sum(map(max, bills)) + 1e-8
    single = [name for name in EXACT if len(EXPECTED[name]["usd"]) == 1]
    bill = sum(float(EXPECTED[name]["usd"][0]) for name in single)
    assert report(*(FOLDER / f"{name}.json" for name in single))["total_usd"] == pytest.approx(bill, abs=1e-8)
    assert len(document["breakdowns"]) == 10
    for breakdown in (*document["breakdowns"].values(), document["over_time"]["points"]):
        assert sum(round(line["cost_usd"] * 1e9) for line in breakdown) == round(document["total_usd"] * 1e9)
    for field in ("calls", "input_tokens", "output_tokens"):
        assert sum(line[field] for line in document["breakdowns"]["session"]) == document[field]


def test_a_span_counts_once_from_a_ledger_a_raw_file_and_a_priced_one(ledger, write):
    app = App(ledger=ledger)
    outer = app.start(chat(), scope="framework")
    app.span(chat(), outer)
    app.end(outer)
    app.span(chat(input=2000))
    app.provider.shutdown()
    raw = [
        otlp_request(
            otlp_span(span.context.span_id, chat(), span.parent and span.parent.span_id, span.context.trace_id),
            scope=span.instrumentation_scope.name,
        )
        for span in app.sink.get_finished_spans()[:2]
    ]
    files = write("raw.json", lines(*raw, *raw)), write("priced.json", lines(*enrich(lines(*raw))))
    for sources in ((ledger, ledger), (*files, ledger), (files[0], ledger)):
        assert [report(*sources)[name] for name in ("total_usd", "calls")] == [0.0095, 2]


def test_whole_traces_are_right_across_services_and_with_late_spans(write):
    client = otlp_request(otlp_span(1, {"user.id": "u"}, end=50), otlp_span(2, chat(), 1, start=1, end=30))
    gateway = otlp_request(
        otlp_span(3, parent=2, start=2, end=29, kind=2), otlp_span(4, chat(), 3, start=3, end=28), service="gateway"
    )
    late = otlp_request(otlp_span(5, chat(input=2000), 1, start=40, end=900))
    priced_apart = [write(f"{at}.json", lines(*enrich(lines(each)))) for at, each in enumerate((client, gateway, late))]
    document = report(*priced_apart)
    assert (document["total_usd"], document["calls"], costs(document, "user")) == (0.0095, 2, {"u": 0.0095})
    assert [call["cost_usd"] for call in document["top_traces"][0]["top_calls"]] == [CALL_USD, 0.006]


def test_filters_keys_and_the_period_before(traces):
    path = traces(
        (chat() | {"tenant": "a"}, -DAY),
        (chat(input=3000) | {"tenant": "a", "user.id": "u"}, 0),
        (chat("gpt-4o-mini") | {"tenant": "b"}, 11 * HOUR),
        (chat(cache_read=1000) | {"tenant": "b"}, DAY),
    )
    day = report(path, "--since", "2026-12-18", "--until", "Dec 18 2026", "--by", "tenant", "--by", "tenant,User")
    assert costs(day, "tenant") == {"a": 0.0085, "b": 0.00021}
    assert costs(day, "tenant,user") == {"a / u": 0.0085, "b / (none)": 0.00021}
    assert day["comparison"]["cost_change"] == pytest.approx(0.00871 / 0.0035 - 1)
    berlin = report(path, "--by", "day", "--timezone", "europe/berlin")
    assert (berlin["timezone"], costs(berlin, "day")["2026-12-19"]) == ("Europe/Berlin", 0.00246)
    filters = (
        ("--where", "tenant=b", "--where", "model=gpt-4o"),
        ("--min-cost", 0.0035),
        ("--where", "token_type=output"),
    )
    assert [report(path, *each)["total_usd"] for each in filters] == [0.00225, 0.012, 0.00306]
    assert report(path)["cache"] == {"saved_usd": 0.00125, "read_tokens": 1000}


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("2026-12-03", "12-03 00:00", "12-04 00:00"),
        ("3 Dec 2026", "12-03 00:00", "12-04 00:00"),
        ("Dec 3rd", "12-03 00:00", "12-04 00:00"),
        ("13.11.2026", "11-13 00:00", "11-14 00:00"),
        ("2026-12-03T10:00Z", "12-03 11:00", "12-03 11:00"),
        ("2026-11", "11-01 00:00", "12-01 00:00"),
        ("November 2026", "11-01 00:00", "12-01 00:00"),
        ("last month", "11-01 00:00", "12-01 00:00"),
        ("Yesterday", "12-20 00:00", "12-21 00:00"),
        ("7d", "12-14 09:30", "12-14 09:30"),
        ("2 hours ago", "12-21 07:30", "12-21 07:30"),
    ],
)
def test_times_as_people_type_them(text, start, end):
    now = datetime(2026, 12, 21, 9, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    assert [f"{time_of(text, '', now, is_end).astimezone(now.tzinfo):%m-%d %H:%M}" for is_end in (False, True)] == [
        start,
        end,
    ]


@pytest.mark.parametrize("text", ["03/04/2026", "soon", "2026-13", "12"])
def test_an_unclear_time_is_refused(text):
    with pytest.raises(ConfigError, match="--since"):
        time_of(text, "--since", datetime.now(ZoneInfo("UTC")))


def test_what_is_not_in_the_total(traces):
    stream = chat(input=None, output=None) | {"input.value": "a" * 40, "output.value": "b" * 40}
    document = report(
        traces(chat("house"), chat("house", input=5), chat(input=None, output=None), stream), "--estimate-usage"
    )
    assert [(line["model"], line["reason"], line["calls"]) for line in document["unpriced"]] == [
        ("house", "unknown_model", 2),
        ("openai/gpt-4o", "no_usage", 1),
    ]
    assert (document["unpriced_calls"], document["estimated"]) == (3, {"calls": 1, "cost_usd": document["total_usd"]})


def shown(text, label):
    """The cells of the terminal's lines that begin with the label."""
    return [re.split(r"\s{2,}", line.strip())[1:] for line in text.splitlines() if line.startswith(f"{label}  ")]


def test_an_unknown_cost_is_never_shown_as_zero(traces):
    path = traces(chat("house", cache_read=100))
    by_type = csv.DictReader(io.StringIO(cli("report", path, "--by", "token_type", "--format", "csv").stdout))
    assert [line["unpriced_calls"] for line in by_type if line["section"] == "token_type"] == ["1"] * 3
    text = cli("report", path).stdout
    assert shown(text, "Total cost") == [["unknown"]]
    for label in ("Saved by caching", "2026-12-18 12:00"):
        assert shown(text, label)[0][0] == "unknown"
    for label in ("house", "input", "cache_read", "output"):
        assert shown(text, label)[0][:2] == ["unknown", "-"]


def test_a_free_call_is_shown_as_zero(traces):
    text = cli("report", traces(chat("llama3") | {"gen_ai.provider.name": "ollama"})).stdout
    assert shown(text, "Total cost")[0][0] == "$0.00"
    assert shown(text, "input")[0][:2] == ["$0.00", "0.0%"]


@pytest.mark.parametrize("form", ["table", "json", "csv", "html"])
def test_an_empty_source_says_so(write, form):
    text = cli("report", write("empty.jsonl", ""), "--format", form).stdout
    assert json.loads(text)["calls"] == 0 if form == "json" else "no LLM calls" in text


def test_a_cut_off_last_line_is_reported_and_the_rest_used():
    text = lines(*(otlp_request(otlp_span(at, chat())) for at in (1, 2)))[:-20]
    document = report("-", stdin=text)
    assert (document["total_usd"], document["warnings"]) == (
        CALL_USD,
        ["standard input: line 2: the last line is cut off; the rest is used"],
    )


def test_names_stay_text_in_the_terminal_and_in_spreadsheets(traces):
    path = traces(
        *(
            chat(name if at % 2 else "gpt-4o") | {"user.id": name, "gen_ai.agent.name": name}
            for at, name in enumerate(NASTY)
        )
    )
    table = cli("report", path).stdout
    assert ("\x1b" in table, "\u202e" in table, r"\x1b[31m[bold]red[/]\u202e" in table) == (False, False, True)
    text = cli("report", path, "--format", "csv", "--by", "user", "--by", "model").stdout
    for delimiter in ",;":
        assert not [
            cell
            for row in csv.reader(io.StringIO(text), delimiter=delimiter)
            for cell in row
            if cell.startswith(tuple("=+-@"))
        ]
    assert sum(
        float(row["cost_usd"]) for row in csv.DictReader(io.StringIO(text)) if row["section"] == "user"
    ) == pytest.approx(3 * CALL_USD)


def test_savings_are_the_same_calls_repriced_and_never_summed(traces):
    path = traces(
        chat("claude-sonnet-4-6", 100_000, 1000), chat("claude-sonnet-4-6", 500_000, 1000), chat("gpt-5", tier="flex")
    )
    savings = report(path, "--compare", "gpt-5=claude-opus-4-5")["savings"]
    found = {(line["model"], line["alternative"]): line for line in savings["alternatives"]}
    haiku, batch = (found["anthropic/claude-sonnet-4-6", name] for name in ("anthropic/claude-haiku-4-5", "batch"))
    assert (haiku["calls"], haiku["calls_that_do_not_fit"], haiku["saving_usd"]) == (1, 1, 0.21)
    assert (batch["calls"], batch["saving_usd"]) == (2, 0.915)
    assert found["openai/gpt-5", "anthropic/claude-opus-4-5"]["saving_usd"] == -0.006375
    assert ("openai/gpt-5", "flex") not in found
    assert savings["best_for_each_call_usd"] == pytest.approx(0.21 + 0.7575 + 0.0009)


def test_the_efficiency_score_follows_its_formula(traces):
    wasteful = chat(input=96_000, output=960) | {"gen_ai.system_instructions": "x" * 230_400, "agent.name": "wasteful"}
    lines_ = report(traces(wasteful, chat() | {"gen_ai.prompt.name": "lean"}))["efficiency"]
    assert [
        [line[name] for name in ("name", "score", "context", "output", "system_prompt", "cache")] for line in lines_
    ] == [
        ["wasteful", 30, 50, 20, 50, 0],
        ["lean", 100, 100, 100, None, None],
    ]


def test_the_forecast_the_run_out_day_and_an_unusual_day_in_every_format(traces):
    daily = [(chat(input=400_000, output=0), -at * DAY) for at in range(40)]  # a dollar a day
    path = traces(*daily, (chat("gpt-5", 8_000_000, 0) | {"spancost.project": "batch-job"}, -8 * DAY))
    flags = (path, "--until", "2026-12-18", "--budget", 34.5)
    forecast = report(*flags)["forecast"]
    assert (forecast["month_to_date_usd"], forecast["expected_usd"], forecast["budget"]["runs_out"]) == (
        28,
        41,
        "2026-12-25",
    )
    assert forecast["unusual_days"] == [
        {"day": "2026-12-10", "cost_usd": 11, "expected_usd": 1, "model": "openai/gpt-5", "project": "batch-job"}
    ]
    for form in ("table", "csv", "html"):
        text = cli("report", *flags, "--format", form).stdout
        assert all(part in text for part in ("2026-12-25", "2026-12-10", "batch-job"))
        assert "batch rates" in text or "saving,openai/gpt-4o" in text
    assert "7 whole days of history, and there are 3" in report(path, "--until", "2026-11-12")["forecast"]["reason"]


def test_progress_is_shown_on_a_terminal(traces):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "spancost", "report", traces(chat()), "--format", "json"]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True
    )
    assert b"Counting spans" in os.read(reader, 65536)
    assert json.loads(done.stdout)["calls"] == 1
    os.close(reader), os.close(terminal)


def test_the_movers_say_what_drove_the_change(traces):
    lab = {"spancost.project": "lab"}
    path = traces((chat(), -DAY), (chat("gpt-5") | lab, -DAY), chat(), chat(), chat("gpt-5", 5000, 500) | lab)
    text = cli("report", path, "--since", "2026-12-18", "--until", "2026-12-18").stdout
    assert shown(text, "model openai/gpt-5") == [["+$0.009", "$0.01125", "+0%", "+400%"]]
    assert shown(text, "model openai/gpt-4o") == [["+$0.0035", "$0.007", "+100%", "+0%"]]
    assert shown(text, "project lab") == shown(text, "model openai/gpt-5")


def test_a_page_shortens_tokens_and_gives_a_column_one_number_of_decimals():
    assert [Tokens(count).short for count in (9999, 24_300, 999_999, 243_120_000)] == ["9,999", "24.3k", "1M", "243M"]
    for amounts, texts in (
        ((1234.5, 0.3, 0.0004, 0, None), ["$1,234.50", "$0.30", "<$0.01", "$0.00", "unknown"]),
        ((0.0123456, -0.002), ["$0.01235", "-$0.00200"]),
    ):
        column = list(map(Money, amounts))
        assert [cell.with_decimals(decimals_for(column)) for cell in column] == texts


@pytest.mark.parametrize(("data", "charts"), [("month", 3), ("one call", 2), ("nasty names", 2)])
def test_the_page_draws_offline_and_fits_a_phone(browser, data, charts, tmp_path):
    ledger, path = ledger_of(data, tmp_path / "costs.db"), tmp_path / "report.html"
    cli("report", ledger, "--output", path, "--title", NASTY[0])
    total = report(ledger)["total_usd"]
    for width in (1200, 360):
        page, problems = watched_page(browser, width, path.as_uri())
        page.goto(path.as_uri())
        page.wait_for_selector(".bars .point", state="attached")
        assert (page.locator(".js-plotly-plot").count(), page.inner_text("h1")) == (charts, NASTY[0])
        for tab in page.locator(".tabs button").all():
            tab.click()
            chart = page.locator(".panel:visible .js-plotly-plot")
            assert chart.evaluate(
                "chart => chart.data.flatMap(bars => bars.y).reduce((a, b) => a + b)"
            ) == pytest.approx(total)
            chart.evaluate(
                "chart => Plotly.Fx.hover(chart, chart.data.map((_, curveNumber) => ({curveNumber, pointNumber: 0})))"
            )
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not page.locator("details td").first.is_visible()
        page.locator("summary").first.click()
        assert page.locator("details td").first.is_visible()
        assert (page.evaluate("window.ran"), problems) == (None, [])


def test_the_repeated_hour_has_two_bars_side_by_side(traces, browser, tmp_path):
    midnight = -54 * DAY - 12 * HOUR  # of 25 October, in UTC
    flags = (traces((chat(), midnight), (chat(input=2000), midnight + HOUR)), "--timezone", "Europe/Berlin")
    text = cli("report", *flags).stdout
    assert [shown(text, f"2026-10-25 02:00 (+0{offset}:00)")[0][0] for offset in (2, 1)] == ["$0.0035", "$0.006"]
    cli("report", *flags, "--output", path := tmp_path / "report.html")
    page, problems = watched_page(browser, 1200, path.as_uri())
    page.goto(path.as_uri())
    left, right = (bar.bounding_box() for bar in page.locator(".panel:visible .bars .point").all())
    assert (left["x"] + left["width"] < right["x"], problems) == (True, [])
