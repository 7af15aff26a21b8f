"""The usual way in."""

from typing import Unpack

from opentelemetry.context import Context
from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor

from spancost.logs import report_fault
from spancost.options import Options, build_pipeline
from spancost.sdk import internals
from spancost.sdk.context import given


class CostSpanProcessor(SpanProcessor):
    """Writes the cost on each LLM span as it ends, and the trace's total on each local root.

        provider.add_span_processor(CostSpanProcessor())

    On opentelemetry-sdk before 1.40, add it before the processor that exports. A wrong option raises `ConfigError`
    here; after that, nothing is raised into the application. The keywords are listed in docs/options.md.
    """

    def __init__(self, **options: Unpack[Options]) -> None:
        self._pipeline = build_pipeline(**options)
        # Old SDKs never call `_on_ending`, and neither do some wrappers around processors.
        self._is_told_of_endings = False

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        try:
            internals.start(self._pipeline, span, given(parent_context))
        except Exception as error:
            report_fault(error, "noting a span's start")

    def _on_ending(self, span: Span) -> None:
        self._is_told_of_endings = True
        try:
            internals.end(self._pipeline, span)
        except Exception as error:
            report_fault(error, "writing to a span")

    def on_end(self, span: ReadableSpan) -> None:
        if not self._is_told_of_endings:
            try:
                internals.end(self._pipeline, span)
            except Exception as error:
                report_fault(error, "writing to a span")

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        # On False the SDK skips the processors after this one, and a ledger that is down must not hold back spans.
        self._pipeline.flush(timeout_millis / 2000)
        return True

    def shutdown(self) -> None:
        self._pipeline.close()
