"""Each day's change on the day before, or each month's on the month before."""

from datetime import datetime, timedelta

from spancost.analytics.report.comparison import misses
from spancost.analytics.report.periods import Stretch, days_before, end_of, first_of_month, months_before
from spancost.analytics.report.query import CALENDAR
from spancost.analytics.report.summary import Summary


def calendar_changes(summary: Summary, key: str) -> dict[str, int]:
    """A part is compared with the same part. One is left out if the calls do not cover the one before it."""
    selection, query, form = summary.selection, summary.query, CALENDAR[key]
    sql = f"SELECT {selection.key(key)} AS label, sum(nanos) FROM {selection.shown} GROUP BY label"
    if not (spent := {label: int(nanos) for label, nanos in selection.rows(sql)}):
        return {}

    def whole(label: str) -> Stretch:
        start = datetime.strptime(label, form).replace(tzinfo=query.zone)
        return Stretch(start, start + timedelta(days=1) if key == "day" else first_of_month(start, 1))

    def cost_of(period: Stretch) -> int:
        label = period.start.strftime(form)
        if period == whole(label) and period.start >= (query.since or period.start):
            return spent.get(label, 0)
        return selection.totals(f"SELECT sum(nanos) FROM {selection.between(*period.nanos)}")[0]

    before, last = days_before if key == "day" else months_before, max(spent)
    first_call = summary.comparison.first_call_ns(before(whole(min(spent)), 1)) or 0
    changes = {}
    for label in {*spent, *(whole(label).end.strftime(form) for label in spent if label < last)}:
        start, end = whole(label)
        part = Stretch(max(start, query.since or start), min(end, end_of(query)))
        if part.start < part.end and not misses(earlier := before(part, 1), first_call):
            changes[label] = cost_of(part) - cost_of(earlier)
    return changes
