"""Getting the sources' rows into an engine."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

from spancost.ledger.locations import is_ledger
from spancost.pipeline import Pipeline
from spancost.report.engines.embedded import Embedded
from spancost.report.engines.engine import Engine
from spancost.report.sources import Progress, read_rows
from spancost.report.spool import Spool
from spancost.support.errors import require


class Sources(NamedTuple):
    locations: Sequence[str]
    new_pipeline: Callable[[], Pipeline]  # to count the spans of files
    reprice: bool = False

    @property
    def sole_ledger(self) -> str | None:
        """One whose rows can be used as they are."""
        first, *others = dict.fromkeys(self.locations)
        return first if is_ledger(first) and not (others or self.reprice) else None


class Loaded(NamedTuple):
    engine: Engine
    warnings: list[str]
    span_keys: set[str]  # the attributes that the files' spans have


def load(sources: Sources, since_ns: int = 0, progress: Progress = lambda *_: None) -> Loaded:
    """A ledger's rows from before the time are left where they are."""
    with ExitStack() as on_failure:
        loaded = Loaded(engine := on_failure.enter_context(closing(Embedded())), [], set())
        if location := sources.sole_ledger:
            require("sqlalchemy", "ledger")
            from spancost.ledger.arrow import stream_of
            from spancost.ledger.database import opened

            with opened(location) as database, stream_of(database, "start_ns", since_ns) as stream:
                progress(f"Reading {os.path.basename(database.name)}", 0, None)
                engine.add_stream(stream)
        else:
            with closing(pipeline := sources.new_pipeline()):
                spool = Spool(pipeline, sources.reprice)
                engine.add_rows(read_rows(sources.locations, spool, since_ns, loaded.warnings, progress))
                loaded.span_keys.update(spool.keys)
        on_failure.pop_all()
    return loaded
