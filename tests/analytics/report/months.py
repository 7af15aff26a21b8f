"""Calls from 20 December 2025 to the end of April, whose cost anyone can add up. One project ends with February."""

from datetime import UTC, datetime, timedelta

from tests.support import NOON, App, chat, lines, otlp_request, otlp_span

_START = datetime(2025, 12, 20, 2, tzinfo=UTC)
_MODELS = {"shop": "gpt-4o", "lab": "gpt-5", "help": "gpt-4.1", "docs": "gpt-4o-mini", "legacy": "gpt-4"}
CALLS = [
    (when, project, (40 if project == "legacy" else 1 + number % 7 + when.month * place) / 4)
    for number in range(132 * 24 // 20)
    for when in [_START + timedelta(hours=20 * number)]
    for place, project in enumerate(_MODELS)
    if project != "legacy" or when < datetime(2026, 3, 1, tzinfo=UTC)
]


def spent(start, end, project=None):
    return sum(usd for when, whose, usd in CALLS if start <= when < end and project in (None, whose))


def _spans():
    """Each one's attributes, and its start in milliseconds after NOON."""
    for when, project, usd in CALLS:
        attributes = chat(_MODELS[project]) | {"spancost.project": project, "llm.cost.total": usd}
        yield attributes, (int(when.timestamp()) * 10**9 - NOON) // 10**6


def traces_file(write):
    spans = (
        otlp_span(number, attributes, trace_id=number, start=start, end=start + 5)
        for number, (attributes, start) in enumerate(_spans(), 1)
    )
    return write("months.jsonl", lines(otlp_request(*spans)))


def filled(ledger):
    app = App(ledger=ledger)
    for attributes, start in _spans():
        app.span(attributes, at=start)
    app.provider.shutdown()
    return ledger
