"""In a browser: changes between periods, against plain sums over the list of calls."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.analytics.report.months import filled, spent, traces_file
from tests.browser import card, cells, go, watched_page
from tests.dashboards import dashboard

MONTHS = [datetime(2026, month, 1, tzinfo=UTC) for month in range(1, 6)]


def changes(page):
    rows = map(cells, page.locator("#breakdown tbody tr").all())
    return {row[0]: None if row[3] == "-" else float(row[3].replace("$", "").replace(",", "")) for row in rows}


@pytest.mark.parametrize("kind", ["file", "clickhouse"])
def test_changes_are_those_between_calendar_periods(kind, request, write):
    source = traces_file(write) if kind == "file" else filled(request.getfixturevalue(kind))
    with dashboard(source) as serving:
        page, problems = watched_page(request.getfixturevalue("browser"), 1200, serving.url)
        page.goto(f"{serving.url}/explore?since=2026-03&until=2026-03&by=project")
        moved, whole = changes(page), spent(*MONTHS[2:4]) - spent(*MONTHS[1:3])
        assert (moved["legacy"], sum(moved.values())) == (-spent(*MONTHS[1:3], "legacy"), whole)
        assert "March 2026, against February 2026" in page.inner_text("#breakdown")
        page.goto(f"{page.url}&top=2")
        assert (len(changes(page)), sum(changes(page).values())) == (3, whole)

        page.goto(f"{serving.url}/explore?by=month")
        costs = [spent(*MONTHS[at : at + 2]) for at in range(4)]
        known = {f"2026-0{at + 1}": costs[at] - costs[at - 1] for at in (1, 2, 3)}
        assert changes(page) == {"2025-12": None, "2026-01": None} | known
        page.goto(f"{serving.url}/explore?by=month&since=2026-03-10&until=2026-03-30")
        ten = [each + timedelta(9) for each in MONTHS]
        assert changes(page) == {"2026-03": spent(ten[2], ten[2] + timedelta(21)) - spent(ten[1], MONTHS[2])}
        page.goto(f"{serving.url}/explore?by=day&since=2026-03-01&until=2026-03-05")
        days = [spent(MONTHS[2] + timedelta(at), MONTHS[2] + timedelta(at + 1)) for at in range(-1, 5)]
        assert changes(page) == {f"2026-03-0{at}": days[at] - days[at - 1] for at in range(1, 6)}

        page.goto(serving.url)
        row = card(page, "What drove the change").locator("tbody tr").first
        cost = cells(row)[2]
        go(page, row.locator("a"))
        assert f"{cost} in " in page.inner_text("#view")
        go(page, page.get_by_role("link", name="Last month"))
        assert [page.get_by_label(name, exact=True).input_value() for name in ("From", "To")] == ["last month"] * 2
        assert problems == []
