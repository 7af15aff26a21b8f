"""What every view is given."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from spancost.analytics.bills.charges import Bill
from spancost.analytics.dashboard.following.follower import Follower
from spancost.analytics.dashboard.view import as_bad_request
from spancost.analytics.report.alternatives import Alternatives
from spancost.analytics.report.query import Query
from spancost.analytics.report.selection import Selection
from spancost.analytics.report.summary import Summary
from spancost.analytics.report.unknown_filters import unknown_filters
from spancost.core.catalog.live import LivePrices


@dataclass(frozen=True)
class Site:
    follower: Follower
    prices: LivePrices
    title: str
    trace_url: str | None = None
    bills: Sequence[Bill] = ()

    @contextmanager
    def summary(self, query: Query, also: Sequence[str] = ()) -> Iterator[tuple[Summary, list[str]]]:
        """With the warnings that go with it. `also` are more attributes to carry."""
        with as_bad_request():
            alternatives = Alternatives(self.prices.catalog, query.compare)
        with self.follower.current([*query.carried_keys, *also]) as (engine, warnings, span_keys):
            selection = Selection(engine, query)
            warnings = [*self.follower.problems, *warnings, *unknown_filters(selection, span_keys)]
            yield Summary(selection, alternatives), warnings
