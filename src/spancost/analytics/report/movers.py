"""What drove the change from one period to the next."""

from typing import NamedTuple

from spancost.analytics.report.cells import Money, Name
from spancost.analytics.report.phrases import change
from spancost.analytics.report.query import NONE, OTHERS
from spancost.analytics.report.summary import Summary
from spancost.analytics.report.sums import numbers
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import Table

_ADDING_UP, _OF_EACH = ("model", "project"), 3
_FURTHER = ("agent", "prompt", "user")
_TITLE = "What drove the change"


class Mover(NamedTuple):
    key: str
    name: str
    before: int
    after: int
    calls_before: int
    calls_after: int


def movers(summary: Summary) -> list[Mover]:
    """Of the further keys only the largest, unless it stands for the same calls as one before it."""
    found = [mover for key in _ADDING_UP for mover in _adding_up(summary, key)]
    for key in _FURTHER:
        known = {mover[2:] for mover in found}
        found += [each for each in _largest(summary, key, 1, "label != ''") if each[2:] not in known]
    return found


def _adding_up(summary: Summary, key: str) -> list[Mover]:
    found = _largest(summary, key, _OF_EACH)
    if key != "model" and all(each.name is NONE for each in found):
        return []
    moved = summary.comparison.by_name("''")
    whole = summary.selection.totals(
        f"SELECT sum(earlier), sum(later), sum(earlier_calls), sum(later_calls) FROM {moved}"
    )
    rest = Mover(key, OTHERS, *(total - sum(each[2:][at] for each in found) for at, total in enumerate(whole)))
    return found + [rest] * (rest.after != rest.before)


def _largest(summary: Summary, key: str, most: int, test: str = "1 = 1") -> list[Mover]:
    selection = summary.selection
    sql = f"SELECT * FROM {summary.comparison.by_name(selection.key(key))} WHERE {test} AND later != earlier"
    rows = selection.rows(f"{sql} ORDER BY abs(later - earlier) DESC, label LIMIT {most}")
    return [Mover(key, name or NONE, *numbers(sums)) for name, *sums in rows]


def movers_table(summary: Summary) -> Table:
    if (periods := summary.comparison.periods) is None:
        return Table(_TITLE, (), (), "There is no earlier period.")
    if not (found := movers(summary)):
        return Table(_TITLE, (), (), f"Nothing changed in {summary.comparison.words}.")
    edges = {} if summary.query.since else {"since": periods[1].start.isoformat(), "until": periods[1].end.isoformat()}
    rows = [
        (
            Name(each.key, each.name, f"{each.key} {each.name}").among(period=edges),
            Money((each.after - each.before) / NANOS_PER_USD, "+"),
            Money(each.after / NANOS_PER_USD),
            change(each.calls_after, each.calls_before),
            change(each.after * each.calls_before, each.before * each.calls_after) if all(each[4:]) else "-",
        )
        for each in found
    ]
    note = f"{summary.comparison.words}. The models add up to the whole change"
    note += ", and so do the projects" * any(each.key == "project" for each in found)
    return Table(_TITLE, ("Mover", "Change", "Cost", "Calls", "Per call"), rows, f"{note}.")
