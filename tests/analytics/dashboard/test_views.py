import csv
import html
import io
import json
import re
from urllib.parse import urlencode

import pytest

from spancost import attribute_to
from tests.dashboards import dashboard
from tests.support import App, chat, cli

DAY = 86_400_000


def rows_of(page, first):
    """The cells of the rows that begin so."""
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row, re.S) for row in re.findall(r"<tr>(.*?)</tr>", page, re.S)]
    texts = [[" ".join(html.unescape(re.sub("<[^>]*>", "", cell)).split()) for cell in row] for row in rows]
    return [row[1:] for row in texts if row[:1] == [first]]


def test_every_view_has_the_same_figures_on_each_kind_of_ledger(any_ledger, write):
    app = App(ledger=any_ledger)
    with attribute_to(project="shop", user="ann", prompt="draft", prompt_version="2"):
        app.span(chat(input=400_000, output=0), at=-20 * DAY)
        root = app.start(at=0)
        for dollars in (1, 2, 3):
            app.end(app.start(chat(input=dollars * 400_000, output=0), root, at=dollars), 1001 * dollars)
    with attribute_to(project="=lab", user="bob"):
        app.span(chat(input=4_000_000, output=0), at=5, failed=True)
        app.span(chat("house"), at=6)
    app.provider.shutdown()
    budgets = write("budgets.yaml", "budgets: [{name: all, limit: 20}, {name: each, limit: 8, per: user}]")
    link = "https://traces.example/t/{trace_id}?span={span_id}"
    with dashboard(any_ledger, "--budgets", budgets, "--trace-url", link) as serving:
        flags = {"since": "2026-12-01", "until": "2026-12-19", "by": "user", "min-cost": "$1", "where": "project=shop"}
        told = cli("report", any_ledger, "--format=json", *(f"--{name}={value}" for name, value in flags.items()))
        assert serving.report(urlencode(flags)) == json.loads(told.stdout)
        assert [serving.report(each)["total_usd"] for each in ("", "user=bob", "user=x'%20OR%201=1--")] == [17, 10, 0]

        home = serving.text("/?since=2026-12-01&until=2026-12-21&by=token_type")
        assert rows_of(home, "model openai/gpt-4o") == [["+$15.00", "$16.00", "+300%", "+300%"]]
        assert rows_of(home, "all (alerts only)") == [["", "near limit", "$17.00", "$20.00"]]
        assert [row[:2] for row in rows_of(home, "each (alerts only)")] == [
            ["bob", "over limit"],
            ["ann", "near limit"],
        ]

        period = "since=2026-12-01&until=2026-12-21"
        explored = serving.text(f"/explore?{period}&by=user")
        assert rows_of(explored, "ann") == [["$6.00", "37.5%", "+$5.00", "3", "2.4M", "$2.00", "$2.00", "$2.90"]]
        assert rows_of(explored, "Median") == [["$2.50", "$8.00", "$8.00"]]
        assert rows_of(explored, "openai/gpt-4o") == [["$4.00", "2.00 s", "2.90 s", "25.0%"]]
        assert rows_of(explored, "draft@2") == [["$2.00", "2.00 s", "2.90 s", "0.0%"]]
        assert rows_of(serving.text("/explore?by=token_type&sort=p95"), "shop") == [["$1.00", "$6.00"]]
        assert rows_of(serving.text("/explore?model=house"), "house")[0] == ["unknown", "-", "-", "1", "1,100", *"---"]

        text = serving.text(f"/explore.csv?{period}&by=project&per=trace&sort=median&order=asc")
        assert list(csv.reader(io.StringIO(text)))[1:] == [
            ["shop", "6.00", "3", "0", "2400000", "5.00", "6.00", "6.00", "6.00"],
            ["'=lab", "10.00", "2", "1", "4001100", "10.00", "10.00", "10.00", "10.00"],
        ]

        trace = serving.text(f"/trace/{(trace_id := f'{root.context.trace_id:032x}')}")
        assert rows_of(trace, "input")[0] == ["400,000", "\N{MULTIPLICATION SIGN} $2.5 per million", "= $1.00", ""]
        assert ("$6.00 for 3 calls" in trace, f"https://traces.example/t/{trace_id}?span=" in trace) == (True, True)
        assert "no call in this trace" in serving.text("/trace/abc", 404)


def test_the_catalog_is_searched_filtered_compared_and_copied(write):
    prices = """
    models:
      - {model: house-a, context_window: 8000, prices: {input: 0.1, output: 1}}
      - {model: house-b, context_window: 200000, prices: {input: 2, output: 4, cache_read: 1}, source: our contract,
         rules: [{above: 9000, prices: {input: 3}}]}
    """
    with dashboard(write("none.jsonl", ""), "--prices", write("prices.yaml", prices)) as serving:

        def names(parameters):
            return re.findall(r'/model\?id=(house-.)"', serving.text(f"/models?q=house-&{parameters}"))

        assert [names(each) for each in ("tier=economy", "max_output=$2", "min_context=100k")] == [
            ["house-a"],
            ["house-a"],
            ["house-b"],
        ]
        assert (names("sort=cost&order=desc"), names("provider=openai")) == (["house-b", "house-a"], [])
        page = serving.text("/models?q=house-&calls=1k&input=10,000&output=1000")
        assert [rows_of(page, name)[0][-1] for name in ("house-a economy", "house-b standard")] == [
            "does not fit",
            "$34.00",
        ]
        page = serving.text("/model?id=house-b")
        assert (rows_of(page, "Source"), rows_of(page, "above 9000")) == ([["our contract"]], [["input 3", ""]])
        entry = html.unescape(re.search('<pre id="entry">(.*?)</pre>', page, re.S)[1])
        assert "is good" in cli("prices", "check", write("copied.yaml", entry)).stdout
        serving.text("/model?id=nothing", 404)


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    (path := tmp_path_factory.mktemp("empty") / "none.jsonl").touch()
    with dashboard(path) as serving:
        yield serving


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/api/report?sinse=7d", "did you mean &#39;since&#39;"),
        ("/api/report?since=soon", "since: "),
        ("/api/report?top=-1", "top: "),
        ("/api/report?compare=nothing", "no price is known"),
        ("/?timezone=Mars", "not a time zone"),
        ("/explore?sort=1;DROP", "sort: "),
        ("/explore.csv?where=x", "not KEY=VALUE"),
        ("/models?input=lots", 'id="typo-input" role="alert">&#39;lots&#39; is not a number'),
    ],
)
def test_a_bad_parameter_is_named(empty, path, cause):
    assert html.unescape(cause) in html.unescape(empty.text(path, 400))
