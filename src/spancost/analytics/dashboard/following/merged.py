"""Trace files, several sources, or new prices: all that is more than a copy of one ledger."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing

from spancost.analytics.dashboard.following.files import GrowingFiles
from spancost.analytics.dashboard.following.ledgers import GrowingLedger
from spancost.analytics.dashboard.following.looking import Pace, StartOver
from spancost.analytics.dashboard.following.recounting import GrowingSpool
from spancost.analytics.report.engines.embedded import Embedded
from spancost.analytics.report.loading import Loaded, Sources, add_merged
from spancost.analytics.report.sources import Progress, agreed_rows, ledgers_in, quietly, verdict_on
from spancost.core.catalog.live import LivePrices
from spancost.ledger.rows import Row

_AT_ONCE = 500


class Merged:
    """`sources` expands the arguments as they stand at the time."""

    def __init__(self, sources: Callable[[], Sources], prices: LivePrices, progress: Progress = quietly) -> None:
        self._sources, self._prices, self._catalog = sources, prices, prices.catalog
        self._files, self._pace, self._is_spoilt = GrowingFiles(), Pace(), False
        locations, new_pipeline, reprice = sources()
        self.ledgers = ledgers = ledgers_in(locations)
        self._ledgers = [GrowingLedger(each) for each in ledgers]
        with ExitStack() as stack:
            self._spool = GrowingSpool(stack.enter_context(closing(new_pipeline())), reprice)
            self._engine = stack.enter_context(closing(Embedded()))
            self._take(locations, progress)
            add_merged(self._engine, ledgers, self._spool, 0, [], progress)
            self.close = stack.pop_all().close
        self.loaded = Loaded(self._engine, self._files.warnings, set(self._spool.keys))

    def catch_up(self, in_use: AbstractContextManager[object]) -> bool:
        if self._is_spoilt or self._prices.catalog is not self._catalog:
            raise StartOver
        self._is_spoilt = True  # an error on the way would leave some changes seen, and not applied
        if self._pace.is_due():
            with self._pace.looking():
                locations = self._sources().locations
            if ledgers_in(locations) != [each.location for each in self._ledgers]:
                raise StartOver
            self._take(locations)
        traces = sorted(self._spool.recount().union(*(each.changed_traces() for each in self._ledgers)))
        if has_changed := bool(traces) or self._files.warnings != self.loaded.warnings:
            with in_use:
                self._engine.replace_traces(traces, self._rows_of(traces))
                self.loaded = Loaded(self._engine, self._files.warnings, set(self._spool.keys))
        self._is_spoilt = False
        return has_changed

    def _take(self, locations: Sequence[str], progress: Progress = quietly) -> None:
        ledgers = {each.location for each in self._ledgers}
        for spans in self._files.new_spans([each for each in locations if each not in ledgers], progress):
            self._spool.take(spans)

    def _rows_of(self, traces: list[str]) -> Iterator[Row]:
        for start in range(0, len(traces), _AT_ONCE):
            some = traces[start : start + _AT_ONCE]
            stored = [[verdict_on(row, self._spool.new_prices) for row in each.rows_of(some)] for each in self._ledgers]
            yield from agreed_rows([*stored, self._spool.verdicts(some)])
