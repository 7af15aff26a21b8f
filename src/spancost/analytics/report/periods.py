"""Which period a period is compared with, and what to call each."""

from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

from spancost.analytics.report.query import Query, nanos_of

_DAY, _SECOND = timedelta(days=1), timedelta(seconds=1)


class Stretch(NamedTuple):
    """Its end is not a part of it."""

    start: datetime
    end: datetime

    @property
    def nanos(self) -> tuple[int, int]:
        return nanos_of(self.start), nanos_of(self.end)

    @property
    def name(self) -> str:
        start, end = self
        last = end - _DAY if _is_midnight(end) else end
        if _begins_month(start) and _begins_month(end):
            return " to ".join(dict.fromkeys(f"{each:%B %Y}" for each in (start, last)))
        if start.date() == end.date():
            return f"{start.day} {start:%b %Y %H:%M} to {end:%H:%M}"
        first = f"{start.day} {start:%b}" + f" {start.year}" * (start.year != last.year) + _clock(start)
        final = f"{last.day} {last:%b %Y}" + _clock(end)
        is_one_day = start == last and _is_midnight(start)
        return final if is_one_day else f"{first} to {final}"


def end_of(query: Query) -> datetime:
    """Of the part that has passed, in whole seconds."""
    now = (query.now.astimezone(UTC).replace(microsecond=0) + _SECOND).astimezone(query.zone)
    return min(query.until or now, now, key=nanos_of)


def asked_periods(query: Query) -> tuple[Stretch, Stretch] | None:
    """The one before the period that was asked for, and that period as far as it has passed."""
    if not (since := query.since) or nanos_of(end := end_of(query)) <= nanos_of(since):
        return None
    later, is_open = Stretch(since, end), query.until is None or nanos_of(query.until) > nanos_of(query.now)
    if not (_is_midnight(since) and (is_open or _is_midnight(end))):
        return Stretch((since.astimezone(UTC) - _length(later)).astimezone(query.zone), since), later
    # The whole of it, of which only a part may have passed.
    last = (query.until if query.until and _is_midnight(query.until) else end) - _SECOND
    if _begins_month(since) and (is_open or _begins_month(end)) and not query.unit_days:
        return months_before(later, 12 * (last.year - since.year) + last.month - since.month + 1), later
    unit = query.unit_days or 1
    return days_before(later, ((last.date() - since.date()).days // unit + 1) * unit), later


def days_before(stretch: Stretch, days: int) -> Stretch:
    """By the wall clock, so a day of 25 hours is still a day."""
    return Stretch(*(each - days * _DAY for each in stretch))


def months_before(stretch: Stretch, months: int) -> Stretch:
    """A day that the earlier month lacks stands for its end."""

    def moved(moment: datetime) -> datetime:
        month = first_of_month(moment)
        return min(first_of_month(month, -months) + (moment - month), first_of_month(month, 1 - months))

    return Stretch(*map(moved, stretch))


def first_of_month(moment: datetime, later: int = 0) -> datetime:
    year, month = divmod(12 * moment.year + moment.month - 1 + later, 12)
    return datetime(year, month + 1, 1, tzinfo=moment.tzinfo)


def _length(stretch: Stretch) -> timedelta:
    return stretch.end.astimezone(UTC) - stretch.start.astimezone(UTC)


def _is_midnight(moment: datetime) -> bool:
    return moment.time() == time()


def _begins_month(moment: datetime) -> bool:
    return moment.day == 1 and _is_midnight(moment)


def _clock(moment: datetime) -> str:
    return "" if _is_midnight(moment) else f" {moment:%H:%M}"
