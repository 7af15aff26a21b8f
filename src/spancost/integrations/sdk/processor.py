"""The usual integration."""

from collections.abc import Callable
from typing import Unpack

from spancost.integrations.options import Options, budget_sink, build_pipeline, reads_responses, uses_baggage
from spancost.integrations.sdk import internals, live


class CostSpanProcessor(internals.Hooks):
    """Writes the cost on each LLM span as it ends, and the trace's total on each local root.

        provider.add_span_processor(CostSpanProcessor())

    `spancost.instrument()` is safer, since some providers drop their exporter when a processor is added. On
    opentelemetry-sdk before 1.40, add this one before the processor that exports. A wrong option raises `ConfigError`
    here; after that, nothing is raised into the application, unless a budget has `enforce`.
    The keywords are listed in docs/setup.md.
    """

    def __init__(self, **options: Unpack[Options]) -> None:
        is_reading = reads_responses(options)
        super().__init__(build_pipeline(internals.unwrap, **options))
        self._options, enforcer = options, None
        budgets = budget_sink(self._pipeline) if is_reading else budget_sink(self._pipeline, enforce="read_responses")
        if budgets and is_reading:
            from spancost.integrations.clients.enforcing import Enforcer

            enforcer = Enforcer(budgets)
        if is_reading:
            from spancost.integrations.sdk.responses import ResponseWatch

            self._watch = ResponseWatch(self, self._pipeline, enforcer)
        self._turn_baggage_off: Callable[[], object] = lambda: None
        if uses_baggage(options):
            from spancost.integrations.sdk import baggage

            self._turn_baggage_off = baggage.turn_on(self, self._pipeline.counter.carried)
        live.integrations[self] = live.AtWork(self._pipeline)

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        if self._watch:
            self._watch.settle()
        # On False the SDK skips the processors after this one, and a ledger that is down must not hold back spans.
        self._pipeline.flush(timeout_millis / 2000)
        return True

    def shutdown(self, timeout_millis: float = 30_000) -> None:
        live.integrations.pop(self, None)
        self._turn_baggage_off()
        if self._watch:
            self._watch.close()
        self._pipeline.close(timeout_millis / 1000)
