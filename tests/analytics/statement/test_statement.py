import csv
import io
import json
import random
import re
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import pytest

from spancost import attribute_to
from spancost.analytics.statement.accounts import rounded
from spancost.analytics.statement.pages import file_name
from tests.relays import rows_in
from tests.support import App, chat, cli, lines, otlp_request, otlp_span

DAY = 86_400_000
NOVEMBER = -30 * DAY  # from the helpers' noon, which is on 18 December 2026
SURE = {"cache_read": 0, "cache_write": 0}


def traces(write, *calls):
    """Each call is a tenant, its attributes, and perhaps its time. The tenant is only on its root."""
    spans = []
    for number, (tenant, attributes, *time) in enumerate(calls, 1):
        at = time[0] if time else NOVEMBER
        spans += [otlp_span(2, attributes, 1, number, at, at + 1)]
        spans += [otlp_span(1, {"tenant": tenant} if tenant else {}, None, number, at, at + 2)]
    return write("traces.json", lines(otlp_request(*spans)))


def statement(*arguments, code=0):
    return cli("statement", "--by", "tenant", "--month", "2026-11", *arguments, code=code)


def document(*arguments):
    return json.loads(statement(*arguments, "--format", "json").stdout, parse_float=Decimal)


def charges(*arguments):
    return {each["name"]: float(each["charge_usd"]) for each in document(*arguments)["accounts"]}


def test_lines_add_up_to_accounts_and_accounts_to_the_ledger(any_ledger):
    app, chance = App(ledger=any_ledger), random.Random(1)
    for number in range(200):
        counts = {"input": chance.randrange(3000, 90_000), "output": chance.randrange(900), "cache_read": 1024}
        kinds = (
            chat(**counts),
            chat("claude-sonnet-4-5", **counts, searches=2),
            {"llm.cost.total": 0.1234567},
            chat("x"),
        )
        with attribute_to(attributes={"tenant": chance.choice(("acme", "globex", None))}):
            app.span(chance.choice(kinds), at=NOVEMBER + number)
    app.provider.shutdown()
    found = document(any_ledger, "--markup", "17.5")
    assert [(each["name"], each["has_name"]) for each in found["accounts"]] == [
        ("acme", True),
        ("globex", True),
        ("(none)", False),
    ]
    for account in found["accounts"]:
        rows = [
            row for row in rows_in(any_ledger) if json.loads(row.attributes).get("tenant", "(none)") == account["name"]
        ]
        cost = Decimal(sum(row.cost_nanos or 0 for row in rows)) / 10**9
        assert account["cost_usd"] == cost == sum(line["cost_usd"] for line in account["lines"])
        assert account["charge_usd"] == (cost * Decimal("1.175")).quantize(Decimal("0.01"), ROUND_HALF_UP)
        assert account["charge_usd"] == sum(line["charge_usd"] for line in account["lines"])
        assert account["calls"] == sum(row.calls for row in rows)
        assert account["unpriced_calls"] == sum(row.model == "x" for row in rows)
        (searches,) = (line for line in account["lines"] if line["usage_type"] == "web_search")
        assert searches["quantity"] == 2 * sum("claude" in row.model for row in rows) == searches["cost_usd"] * 100
        assert "x" not in [line["model"] for line in account["lines"]]
    report = cli("report", any_ledger, "--since", "2026-11", "--until", "2026-11", "--format", "json").stdout
    assert found["cost_usd"] == json.loads(report, parse_float=Decimal)["total_usd"]
    table = list(csv.DictReader(io.StringIO(statement(any_ledger, "--markup", "17.5", "--format", "csv").stdout)))
    for column in ("cost_usd", "charge_usd"):
        assert sum(Decimal(row[column] or 0) for row in table) == found[column]
    assert (
        f"a cost of ${found['cost_usd']} and a charge of ${found['charge_usd']:.2f}"
        in statement(any_ledger, "--markup", "17.5").stdout
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_total_is_rounded_once_and_no_line_moves_a_whole_unit(seed):
    exact = [random.Random(f"{seed} {at}").choice((0, 5, 333, 1000, 999, 2500)) for at in range(seed % 9)]
    shares = rounded(exact, 1000)
    assert sum(shares) == int(Fraction(sum(exact), 1000) + Fraction(1, 2))
    assert all(abs(share * 1000 - each) < 1000 for share, each in zip(shares, exact, strict=True))


def test_the_month_is_the_calendars_in_its_zone(write):
    midnight = -17 * DAY - DAY // 2  # 1 December, 00:00 UTC
    file = traces(
        write,
        *(
            (name, {"llm.cost.total": 1}, midnight + ms)
            for name, ms in (("early", -3_600_001), ("late", -1), ("next", 0))
        ),
    )
    assert list(charges(file)) == ["early", "late"]
    assert list(charges(file, "--tz", "Europe/Berlin")) == ["early"]
    assert list(charges(file, "--tz", "America/New_York")) == ["early", "late", "next"]
    assert document(file)["is_finished"]


def test_an_unfinished_month_is_marked_in_every_format(tmp_path):
    app = App(ledger=(ledger := tmp_path / "costs.db"))
    app.call_now(chat() | {"user.id": "u"})
    app.provider.shutdown()
    flags = (ledger, "--by", "user", "--month", "this month")
    assert not document(*flags)["is_finished"]
    assert "(unfinished),u," in statement(*flags, "--format", "csv").stdout
    assert "not over" in statement(*flags).stdout
    statement(*flags, "--format", "html", "-o", tmp_path / "pages")
    assert "not over" in next((tmp_path / "pages").iterdir()).read_text()


@pytest.mark.parametrize(
    ("attributes", "flags", "said"),
    [
        (chat("house"), (), "unpriced (unknown_model): 1 call, of 'acme'. They are in no charge"),
        (chat(input=5000), (), "doubted (no_cache_count): 1 call for $0.0135, of 'acme': the prompt is long enough"),
        (
            chat(input=None, output=None) | {"input.value": "Hi", "output.value": "Ho"},
            ("--estimate-usage",),
            "estimated: 1 call",
        ),
    ],
)
def test_unsure_calls_are_shown_first_and_can_stop_it(attributes, flags, said, write, tmp_path):
    file = traces(write, ("acme", attributes), ("globex", chat()))
    assert said in statement(file, *flags).stderr
    done = statement(file, *flags, "--fail-on-doubt", "--format", "html", "-o", tmp_path / "pages", code=3)
    assert (done.stdout, (tmp_path / "pages").exists()) == ("", False)
    assert "globex" in statement(file, *flags, "--fail-on-doubt", "--where", "tenant=globex").stdout


def test_a_misspelt_key_does_not_pass(write):
    done = statement(traces(write, ("acme", chat())), "--by", "tennant", "--fail-on-doubt", code=3)
    assert "did you mean 'tenant'" in done.stderr


NAMES = [
    "acme",
    "Acme",
    "../../etc/passwd",
    "<script>alert(1)</script>",
    "=1+1",
    "00123",
    "CON",
    "\x1b[31m",
    "(none)",
    "株" * 200,
]


def test_names_stay_text_and_a_page_shows_only_its_customers_charges(write, tmp_path):
    file = traces(write, *((name, chat(input=1_000_000, output=0, **SURE)) for name in (*NAMES, None)))
    statement(file, "--markup", "37", "--format", "html", "--output", folder := tmp_path / "pages")
    assert {path.name for path in folder.iterdir()} == {file_name("2026-11", name) for name in NAMES}
    assert len({path.name.lower() for path in folder.iterdir()}) == len(NAMES)
    assert all(re.fullmatch(r"[\w.-]{1,100}", path.name, re.ASCII) for path in folder.iterdir())
    assert "<script" not in (folder / file_name("2026-11", NAMES[3])).read_text()
    page = (folder / "2026-11-acme.html").read_text()
    assert (set(re.findall(r"\$[\d.]+", page)), "1,000,000 tokens" in page) == ({"$3.43"}, True)
    assert not re.search(r"(?i)cost|mark-?up|37|2\.50|passwd|00123", page)
    cells = [row[1] for row in csv.reader(io.StringIO(statement(file, "--format", "csv").stdout))]
    assert {"'=1+1", "'00123", "'(none)", "(none)", "\\x1b[31m"} <= set(cells)
    assert "\x1b" not in statement(file).stdout
    assert [each["name"] for each in document(file)["accounts"]] == [*sorted(NAMES), "(none)"]


MARKUPS = {
    "plain.csv": "account,model,markup\nacme,,10\nacme,claude-*,0\n,gpt-4o,50%\n'00123,,-12.5\n",
    "excel.csv": "\ufeffPrices for 2026;;;\r\nTenant;Model;Mark-up (%);Notes\r\n"
    "acme;*;10,00 %;old friend\r\nacme;Claude-*;0%;\r\n"
    ";openai/gpt-4o;50;\r\n00123;;-12,5;\r\n;;;\r\n",
    "unicode.txt": "markup\taccount\tmodel\n10\tacme\n0\tacme\tclaude-*\n50\t\tgpt-4o\n-12.5\t00123\n".encode("utf-16"),
    "m.yaml": "version: 1\nmarkups:\n- {account: acme, markup: 10}\n- {account: acme, model: claude-*, markup: 0}\n"
    "- {model: gpt-4o, markup: 50%}\n- {account: 00123, markup: -12.5}\n",
}


@pytest.mark.parametrize("name", MARKUPS)
def test_a_mark_up_can_differ_by_account_and_model(name, write):
    costs = [chat(model) | {"llm.cost.total": usd} for model, usd in (("gpt-4o", 100), ("claude-sonnet-4-5", 10))]
    file = traces(write, *((tenant, each) for tenant in ("acme", "globex", "00123") for each in costs))
    flags = (file, "--markup", "20", "--markups", write(name, MARKUPS[name]))
    assert charges(*flags) == {"00123": 96.25, "acme": 120, "globex": 162}
    assert "warning" not in statement(*flags).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("account,markup\nacme,0.2", "line 2.*can mean two things: write 0.2% or 20%"),
        ("account,markup\nacme,12,5", "line 2: a cell is under no heading"),
        ("account,markup\nacme,", "line 2.*markup"),
        ("account,markup\nacme,-101", "is not a percentage"),
        ("account,markup\nacme,5\nacme,6", "two mark-ups for 'acme'"),
        ("acount,model,markup\nacme,,5", "did you mean 'account'"),
        ("client,markup\nacme,5", "no column is named account"),
        ("account,markup,version\nacme,5,2", "reads format version 1"),
    ],
)
def test_a_wrong_file_is_refused_by_line(text, message, write):
    done = statement(traces(write, ("acme", chat())), "--markups", write("m.csv", text), code=1)
    assert re.search(f"m.csv: .*{message}", done.stderr), done.stderr


def test_entries_that_no_call_has_are_named(write):
    markups = write("m.csv", "account,model,markup\n123,,5\ngone,,5\n,gpt-5,5")
    said = statement(traces(write, ("00123", chat())), "--markups", markups).stderr
    assert ("'123' has no calls, but '00123' has" in said, "no call has 'gone', 'gpt-5'" in said) == (True, True)


@pytest.mark.parametrize(
    "flags",
    [
        ("--month", "2026-11-01"),
        ("--month", "2026-13"),
        ("--month", "2199-01"),
        ("--by", "day"),
        ("--markup", "x"),
        ("--format", "html"),
    ],
)
def test_wrong_flags_are_refused(flags, write):
    assert re.match(
        "spancost: --(month|by|markup|output): ", statement(traces(write, ("a", chat())), *flags, code=1).stderr
    )
