"""For those that cannot replace a record: metrics, rules and plug-in sinks.

They hear of a call once its span has come, which for a provisional record is within a minute. A later change comes
as a difference. They do not hear of a job that is pending.
"""

from collections.abc import Iterable, Iterator

from spancost.core.pricing.parts import excess
from spancost.core.reading.producers.known import is_event
from spancost.core.types import DUPLICATE, Change, Record


def completed(changes: Iterable[Change]) -> Iterator[tuple[Record, Record | None]]:
    """Each record that has its span, with the last such record of its call."""
    for record, previous in changes:
        if record and not (record.is_provisional or record.is_pending):
            yield record, None if previous is None or previous.is_provisional else previous


def differences(record: Record, previous: Record | None) -> Iterator[tuple[int, Record]]:
    """Each is added, or with -1, taken back."""
    if previous is None or record.revised_by is None:
        yield 1, record
    elif is_event[previous.span.scope] or is_event[record.revised_by.scope] or record.owner != previous.owner:
        yield from ((-1, previous), (1, record))
    elif record.cost.amount is None:
        return
    elif previous.cost.amount is None:
        yield 1, record
    elif rest := excess(record.cost.amount, previous.cost.amount):
        more = {name: extra for name, n in record.usage.items() if (extra := n - previous.usage.get(name, 0)) > 0}
        doubts = tuple(each for each in record.cost.doubts if each not in previous.cost.doubts)
        cost = record.cost.replace(status=DUPLICATE, amount=rest, doubts=doubts)
        yield 1, Record(record.revised_by, record.call.replace(usage=more), cost, record.owner, is_call=False)
