"""The integration for programs that can only choose their exporter."""

import os
import weakref
from collections.abc import Sequence
from importlib import import_module
from typing import Unpack

from opentelemetry import trace
from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.sdk.trace.export import SpanExporter, SpanExportResult

from spancost.core import attribution
from spancost.integrations.options import Options, budget_sink, build_pipeline, reads_responses, uses_baggage
from spancost.integrations.sdk import internals, live
from spancost.support.deadlines import Deadline
from spancost.support.errors import ConfigError
from spancost.support.logs import logger, report_fault

_OTLP_EXPORTERS = {"grpc": "grpc", "http/protobuf": "http"}
_PROCESSOR_ONLY = {
    "read_responses": (reads_responses, "to match them with responses"),
    "baggage": (uses_baggage, "to see their baggage"),
}
_unwatched: "weakref.WeakSet[CostSpanExporter]" = weakref.WeakSet()


class CostSpanExporter(SpanExporter):
    """Prices spans and passes copies of them to another exporter, by default OTLP as the OTEL_* variables say.

        provider.add_span_processor(BatchSpanProcessor(CostSpanExporter(OTLPSpanExporter())))

    It takes the keywords of `CostSpanProcessor`, but for `read_responses` and `baggage`. Priced spans pass unchanged.
    """

    def __init__(self, exporter: SpanExporter | None = None, **options: Unpack[Options]) -> None:
        for name, (is_on, purpose) in _PROCESSOR_ONLY.items():
            cause = f"an exporter gets spans too late {purpose}; use spancost.instrument()"
            if is_on(options) and options.get(name):
                raise ConfigError(f"{name}: {cause}")
            if is_on(options):
                logger.warning("SPANCOST_%s is ignored here: %s", name.upper(), cause)
        options["baggage"] = False
        self._exporter = _default_exporter() if exporter is None else exporter
        self._pipeline = build_pipeline(internals.unwrap, **options)
        lacking = "the processor, since an exporter gets spans too late"
        budget_sink(self._pipeline, enforce=lacking, strict=lacking)
        _unwatched.add(self)
        live.integrations[self] = live.AtWork(self._pipeline)

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        try:
            if self in _unwatched:
                _watch_starts()
            priced = list(spans)
            known = [at for at, span in enumerate(priced) if span.context is not None]
            results = self._pipeline.end_all([internals.plain(priced[at]) for at in known])
            for at, added in zip(known, results, strict=True):
                if added:
                    priced[at] = internals.with_attributes(priced[at], added)
            spans = priced
        except Exception as error:
            report_fault(error, "pricing a batch")
        return self._exporter.export(spans)

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        deadline = Deadline(timeout_millis / 1000)
        is_sent = self._exporter.force_flush(timeout_millis)
        return self._pipeline.flush(deadline.left) and is_sent is not False

    def shutdown(self, timeout_millis: float = 30_000) -> None:
        deadline = Deadline(timeout_millis / 1000)
        live.integrations.pop(self, None)
        try:
            self._exporter.shutdown()
        finally:
            self._pipeline.close(deadline.left)


class _StartWatcher(internals.StartHook):
    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        # The SDK's processors flush their queue, but not their exporter, and so not its ledger.
        self._pipeline.flush(timeout_millis / 2000)
        return True


def _watch_starts() -> None:
    """An exporter is not told its provider, so look for it in the global one and in the current span's."""
    if not _unwatched:
        return
    try:
        current = trace.get_current_span()
        for chain in filter(None, map(internals.chain_of, (current, trace.get_tracer_provider()))):
            for member in internals.members(chain):
                if isinstance(member, CostSpanExporter) and member in _unwatched:
                    _unwatched.discard(member)
                    chain.add_span_processor(watcher := _StartWatcher(member._pipeline))
                    if internals.chain_of(current) is chain:
                        watcher.on_start(current)
    except Exception as error:
        report_fault(error, "looking for the tracer provider")


attribution.on_enter.append(_watch_starts)


def _default_exporter() -> SpanExporter:
    variables = ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL")
    variable = next((name for name in variables if os.environ.get(name, "").strip()), "")
    protocol = os.environ.get(variable, "grpc").strip().lower()
    if protocol not in _OTLP_EXPORTERS:
        raise ConfigError(f"{variable}: {protocol!r} is not one of {', '.join(_OTLP_EXPORTERS)}")
    module = import_module(f"opentelemetry.exporter.otlp.proto.{_OTLP_EXPORTERS[protocol]}.trace_exporter")
    exporter: SpanExporter = module.OTLPSpanExporter()
    return exporter
