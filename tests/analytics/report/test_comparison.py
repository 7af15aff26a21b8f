"""The expected figures are plain sums over the list of calls, with no query of ours."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from spancost.analytics.report import query as queries
from spancost.analytics.report.periods import asked_periods
from spancost.cli import report as command
from tests.analytics.report.months import spent, traces_file
from tests.analytics.report.test_report import report, shown
from tests.support import cli


def at(monkeypatch, now):
    class Clock(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.fromisoformat(now).replace(tzinfo=zone)

    monkeypatch.setattr(queries, "datetime", Clock)


@pytest.mark.parametrize(
    ("now", "since", "until", "earlier", "later"),
    [
        ("2026-12-25 12:30", "last month", "last month", "October 2026", "November 2026"),
        ("2026-12-25 12:30", "2026-03-01", "2026-03-31", "February 2026", "March 2026"),
        ("2026-12-25 12:30", "2026-01", "2026-03", "October 2025 to December 2025", "January 2026 to March 2026"),
        ("2026-12-25 12:30", "this month", None, "1 Nov to 25 Nov 2026 12:30", "1 Dec to 25 Dec 2026 12:30"),
        ("2026-12-25 12:30", "2026-12", "2026-12", "1 Nov to 25 Nov 2026 12:30", "1 Dec to 25 Dec 2026 12:30"),
        ("2026-12-25 12:30", "2026-10", "2026-12", "1 Jul to 25 Sep 2026 12:30", "1 Oct to 25 Dec 2026 12:30"),
        ("2026-03-30 12:30", "this month", None, "February 2026", "1 Mar to 30 Mar 2026 12:30"),
        ("2026-12-01 09:00", "today", None, "30 Nov 2026 00:00 to 09:00", "1 Dec 2026 00:00 to 09:00"),
        ("2026-12-01 09:00", "this month", None, "1 Nov 2026 00:00 to 09:00", "1 Dec 2026 00:00 to 09:00"),
        ("2026-06-03 09:00", "this week", None, "25 May to 27 May 2026 09:00", "1 Jun to 3 Jun 2026 09:00"),
        ("2026-10-27 09:00", "yesterday", "yesterday", "25 Oct 2026", "26 Oct 2026"),
        ("2026-12-25 12:30", "2026-12-01", "2026-12-07", "24 Nov to 30 Nov 2026", "1 Dec to 7 Dec 2026"),
        ("2026-10-26 12:00:30", "24h", None, "24 Oct 13:00 to 25 Oct 2026 12:00", "25 Oct 12:00 to 26 Oct 2026 12:00"),
    ],
)
def test_which_periods_are_compared(monkeypatch, now, since, until, earlier, later):
    at(monkeypatch, now)
    periods = asked_periods(queries.query_for("Europe/Berlin", since, until))
    assert [each.name for each in periods] == [earlier, later]


@pytest.mark.parametrize(("zone", "month"), [("UTC", 2), ("UTC", 3), ("America/New_York", 3), ("Asia/Tokyo", 4)])
def test_a_month_is_compared_with_the_month_before(write, zone, month):
    first = [datetime(2026, month + step, 1, tzinfo=ZoneInfo(zone)) for step in (-1, 0, 1)]
    document = report(traces_file(write), "--since", (text := f"2026-{month:02}"), "--until", text, "--timezone", zone)
    assert document["comparison"]["cost_change"] == pytest.approx(spent(*first[1:]) / spent(*first[:2]) - 1)
    assert (document["warnings"], document["forecast"]["reason"]) == ([], f"{first[1]:%B %Y} is over")


def test_an_unfinished_month_is_compared_with_the_same_part_of_the_one_before(write, monkeypatch, capsys):
    at(monkeypatch, "2026-03-05 13:00")
    days = [datetime(2026, month, day, hour, tzinfo=UTC) for month in (2, 3) for day, hour in ((1, 0), (5, 13))]
    change = spent(*days[2:]) / spent(*days[:2]) - 1
    words = f"{change:+.1%} for 1 Mar to 5 Mar 2026 13:00, against 1 Feb to 5 Feb 2026 13:00"
    for form in map(command.ReportFormat, ("table", "html", "markdown")):
        command.report([str(traces_file(write))], form=form, since="this month")
        assert words in " ".join(capsys.readouterr().out.split())


def test_it_warns_if_the_calls_begin_inside_the_earlier_period(write):
    document = report(traces_file(write), "--since", "2026-01", "--until", "2026-01", "--where", "project=shop")
    assert document["comparison"]["calls_begin"] == "2025-12-20T02:00:00+00:00"
    assert "The calls begin on 2025-12-20 at 02:00, inside December 2025" in document["warnings"][0]


def test_the_movers_add_up_and_have_what_fell_to_zero(write):
    text = cli("report", traces_file(write), "--since", "2026-03", "--until", "2026-03").stdout
    february, march, april = (datetime(2026, month, 1, tzinfo=UTC) for month in (2, 3, 4))
    assert shown(text, "project legacy") == [[f"-${spent(february, march, 'legacy'):.2f}", "$0.00", "-100%", "-"]]
    for key in ("model", "project"):
        rows = [line for line in text.splitlines() if line.startswith(f"{key} ") and "$" in line]
        changes = [float(next(word for word in row.split() if "$" in word).replace("$", "")) for row in rows]
        assert (len(rows), sum(changes)) == (4, pytest.approx(spent(march, april) - spent(february, march)))


def test_with_no_period_the_last_week_does_not_move_with_the_filter(write):
    whole, part = (report(traces_file(write), *each)["comparison"] for each in ((), ("--where", "project=legacy")))
    assert (part["current"]["to"], part["current"]["cost_usd"]) == (whole["current"]["to"], 0)
    end = datetime.fromisoformat(whole["current"]["to"])
    assert (end.date(), whole["current"]["cost_usd"]) == (
        date(2026, 4, 29),
        pytest.approx(spent(end - timedelta(7), end)),
    )
