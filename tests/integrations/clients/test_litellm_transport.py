"""LiteLLM sends some calls with Rust, and logs on other threads. `make test-peers` runs this."""

import asyncio
from importlib import import_module

import pytest

from spancost import Budget, BudgetExceeded, attribute_to
from tests.integrations.clients.provider import HI, as_events, as_json, chunks, message_events
from tests.support import App, eventually, received

pytestmark = [pytest.mark.clients, pytest.mark.filterwarnings("ignore:Item")]
USAGE = {"input_tokens": 1000, "output_tokens": 100}
MESSAGE = {"id": "msg_1", "type": "message", "role": "assistant", "model": "claude-sonnet-4-5", "usage": USAGE}
MESSAGE |= {"content": [{"type": "text", "text": "Hi"}], "stop_reason": "end_turn"}


@pytest.fixture
def messages(monkeypatch):
    monkeypatch.setenv("LITELLM_LOCAL_MODEL_COST_MAP", "True")
    monkeypatch.setattr(litellm := import_module("litellm"), "telemetry", False, raising=False)
    return litellm.anthropic.messages


@pytest.mark.parametrize("stream", [False, True])
def test_its_calls_are_booked_and_then_refused(stream, messages, server, make_app):
    app, requests = make_app(budgets=[Budget(0.005, enforce=True)]), []
    server.replies = lambda _: requests.append(1) or (as_events(message_events()) if stream else as_json(MESSAGE))
    asked = {"model": "anthropic/claude-sonnet-4-5", "messages": HI, "max_tokens": 100, "stream": stream}
    asked |= {"api_base": server.url, "api_key": "none"}

    async def ask():
        answer = await messages.acreate(**asked)
        return [each async for each in answer] if stream else answer

    assert asyncio.run(ask())
    with pytest.raises(BudgetExceeded):
        asyncio.run(ask())
    assert (app.costs(), len(requests)) == ([0.0045], 1)


@pytest.mark.parametrize("by", ["attribute_to", "parent", "baggage"])
def test_a_sync_streams_span_has_its_callers_owner(by, messages, server, monkeypatch):
    litellm, app = import_module("litellm"), App(baggage=True, carry=["tenant"])
    logger = import_module("litellm.integrations.opentelemetry").OpenTelemetry(tracer_provider=app.provider)
    monkeypatch.setattr(litellm, "callbacks", [logger])
    server.replies = lambda _: as_events(chunks())
    asked = {
        "model": "openai/gpt-4o",
        "messages": HI,
        "stream": True,
        "api_base": f"{server.url}/v1",
        "api_key": "none",
    }
    streams = []
    for tenant in ("acme", "globex"):
        blocks = {
            "attribute_to": attribute_to(attributes={"tenant": tenant}),
            "parent": app.provider.get_tracer("app").start_as_current_span("serve", attributes={"tenant": tenant}),
            "baggage": received(f"tenant={tenant}"),
        }
        with blocks[by]:
            streams.append(litellm.completion(**asked))
    assert all(list(stream) for stream in streams)

    def owners():
        calls = [span.attributes for span in app.sink.get_finished_spans() if "llm.cost.total" in span.attributes]
        return len(calls) == 2 and {call.get("tenant") for call in calls}

    assert eventually(owners) == {"acme", "globex"}
    app.provider.shutdown()
    litellm.logging_callback_manager._reset_all_callbacks()
