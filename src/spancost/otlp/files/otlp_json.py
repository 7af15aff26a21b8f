"""OTLP/JSON itself, and the older field names that Tempo's API and Grafana's download still use."""

from typing import Any

from spancost.otlp.json_codec import Document, in_camel_case

NAME = "an OTLP trace request"
_TOP_KEYS = ("resourceSpans", "resourceMetrics", "resourceLogs", "resource_spans", "resource_logs", "batches")


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and not (document and document.keys().isdisjoint(_TOP_KEYS))


def request_of(document: Document) -> Document:
    if "resource_spans" in document or "resource_logs" in document:
        document = in_camel_case(document)
    if "batches" in document:
        document = {"resourceSpans": document["batches"]}
    groups = document.get("resourceSpans")
    for group in groups if isinstance(groups, list) else ():
        if "instrumentationLibrarySpans" in group and not group.get("scopeSpans"):
            group["scopeSpans"] = [_scoped(each) for each in group.pop("instrumentationLibrarySpans") or ()]
    return document


def _scoped(old: Document) -> Document:
    if "instrumentationLibrary" in old:
        old["scope"] = old.pop("instrumentationLibrary")
    for span in old.get("spans") or ():
        if isinstance(span.get("traceId"), str) and not span["traceId"].endswith("="):
            span["traceId"] = span["traceId"].zfill(32)  # Grafana drops leading zeros
    return old
