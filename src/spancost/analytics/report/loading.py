"""Getting the sources' rows into an engine."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

from spancost.analytics.report.engines.embedded import Embedded
from spancost.analytics.report.engines.engine import Engine
from spancost.analytics.report.sources import (
    Progress,
    agreed_rows,
    count_files,
    ledgers_in,
    quietly,
    read_rows,
    verdict_on,
)
from spancost.analytics.report.spool import Spool
from spancost.core.pipeline import Pipeline
from spancost.ledger.locations import is_clickhouse, is_ledger
from spancost.ledger.opening import opened, with_transactions
from spancost.support.errors import require


class Sources(NamedTuple):
    locations: Sequence[str]
    new_pipeline: Callable[[], Pipeline]  # to count the spans of files
    reprice: bool = False

    @property
    def sole_ledger(self) -> str | None:
        """One whose rows can be used as they are."""
        is_alone = len(set(self.locations)) == 1 and not self.reprice
        return self.locations[0] if is_alone and is_ledger(self.locations[0]) else None


class Loaded(NamedTuple):
    engine: Engine
    warnings: list[str]
    span_keys: set[str]  # the attributes that the files' spans have


def load(sources: Sources, since_ns: int = 0, progress: Progress = quietly) -> Loaded:
    """A ledger's rows from before the time are left where they are."""
    location = sources.sole_ledger
    with ExitStack() as on_failure:
        if location and is_clickhouse(location):
            loaded = Loaded(_in_place(location, on_failure), [], set())
        elif location:
            loaded = Loaded(engine := on_failure.enter_context(closing(Embedded())), [], set())
            progress("Reading the ledger", 0, None)
            copy_rows(location, engine, since_ns)
        else:
            loaded = Loaded(engine := on_failure.enter_context(closing(Embedded())), [], set())
            with closing(pipeline := sources.new_pipeline()):
                spool = Spool(pipeline, sources.reprice)
                add_merged(engine, sources.locations, spool, since_ns, loaded.warnings, progress)
                loaded.span_keys.update(spool.keys)
        on_failure.pop_all()
    return loaded


def add_merged(
    engine: Embedded, locations: Sequence[str], spool: Spool, since_ns: int, warnings: list[str], progress: Progress
) -> None:
    """What `read_rows` gives. Where it can, it copies a ledger whole, and merges only the traces that files have."""
    ledgers = ledgers_in(locations)
    if len(ledgers) != 1 or is_clickhouse(ledgers[0]) or spool.new_prices:
        engine.add_rows(read_rows(locations, spool, since_ns, warnings, progress))
        return
    count_files(locations, spool, warnings, progress)
    progress("Reading the ledger", 0, None)
    copy_rows(ledgers[0], engine, since_ns)
    stored = (verdict_on(row, None) for row in engine.take_out(spool.traces()))
    engine.add_rows(agreed_rows([stored, spool.verdicts()]))


def copy_rows(location: str, engine: Embedded, since_ns: int = 0, written_from_ns: int | None = None) -> None:
    """From a SQLite or PostgreSQL ledger. Those written from a time on take the place of the engine's own."""
    with opened(location) as ledger:
        from spancost.ledger.arrow import stream_of

        edge = ("start_ns", since_ns) if written_from_ns is None else ("written_ns", written_from_ns)
        with stream_of(with_transactions(ledger, "is not copied"), *edge) as stream:
            engine.add_stream(stream, written_from_ns)


def _in_place(location: str, on_failure: ExitStack) -> Engine:
    require("sqlalchemy", "clickhouse")
    from spancost.analytics.report.engines.remote import Remote
    from spancost.ledger.clickhouse import ClickHouse

    return Remote(on_failure.enter_context(closing(ClickHouse(location))))
