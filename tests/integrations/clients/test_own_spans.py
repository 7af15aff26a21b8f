"""With no instrumentation, spancost alone gives each call a span."""

import asyncio
import gc
import os
import sqlite3
import threading

import httpx2
import openai
import pytest
from anthropic import Anthropic
from opentelemetry import trace
from opentelemetry.sdk.trace import ConcurrentMultiSpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF

from spancost import Budget, ConfigError, CostSpanExporter, CostSpanProcessor, attribute_to
from spancost.integrations.clients import bodies, hooks, pending
from tests.integrations.clients.provider import (
    HI,
    Reply,
    as_events,
    as_json,
    chunks,
    completion,
    gzipped,
    message_events,
)
from tests.support import CALL_USD, eventually, python


def ask(client, **more):
    return client.chat.completions.create(model="gpt-4o", messages=HI, **more)


@pytest.mark.parametrize(
    ("host", "provider"),
    [
        ("bedrock-runtime.us-east-1.amazonaws.com", "aws.bedrock"),
        ("shop.openai.azure.com", "azure.ai.openai"),
        ("generativelanguage.googleapis.com", "gcp.gemini"),
        ("api.mistral.ai", "mistral_ai"),
        ("us-central1-aiplatform.googleapis.com", "gcp.vertex_ai"),
        ("api.x.ai", "x_ai"),
    ],
)
def test_the_provider_has_its_name_in_the_conventions(app, host, provider):
    reply = httpx2.MockTransport(lambda _: httpx2.Response(200, json=completion()))
    with httpx2.Client(transport=reply) as http:
        http.post(f"https://{host}/v1/chat/completions", json={"model": "gpt-4o"})
    assert [call["gen_ai.provider.name"] for call in app.calls()] == [provider]


def test_a_call_gets_one_client_span_under_its_parent(server, client, app):
    server.replies = [as_json(completion())]
    with app.tracer.start_as_current_span("request"), attribute_to(user="u-17"):
        assert ask(client).choices[0].message.content == "a secret answer"
    call, root = app.sink.get_finished_spans()
    assert (call.name, call.kind, call.parent.span_id) == ("chat gpt-4o", trace.SpanKind.CLIENT, root.context.span_id)
    assert root.start_time < call.start_time < call.end_time < root.end_time
    assert call.attributes["llm.cost.total"] == root.attributes["spancost.trace.cost"] == CALL_USD
    assert call.attributes["spancost.user"] == "u-17"
    assert {key: value for key, value in call.attributes.items() if key.startswith(("gen_ai.", "server."))} == {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.request.model": "gpt-4o",
        "gen_ai.response.model": "gpt-4o-2024-08-06",
        "gen_ai.response.id": "chatcmpl-1",
        "gen_ai.usage.input_tokens": 1000,
        "gen_ai.usage.output_tokens": 100,
        "server.address": "127.0.0.1",
        "server.port": server.server_port,
    }
    assert "secret" not in call.to_json()


def test_a_call_with_no_parent_needs_no_flush(server, client, app):
    server.replies = [as_json(completion())]
    ask(client)
    assert eventually(lambda: app.nanos) == 3_500_000


@pytest.mark.parametrize("pack", [lambda reply: reply, gzipped])
def test_async_clients_and_streams(server, app, pack):
    server.replies = [pack(as_json(completion())), pack(as_events(chunks(prompt=2000)))]

    async def main():
        async with openai.AsyncOpenAI(base_url=f"{server.url}/v1", api_key="k") as client:
            await ask(client)
            return [each async for each in await ask(client, stream=True)]

    assert len(asyncio.run(main())) == 7
    assert app.costs() == [CALL_USD, 0.006]


def test_a_stream_is_neither_held_back_nor_read_ahead(server, client, app):
    reply, rest = as_events(chunks()), threading.Event()
    server.replies = [Reply([reply.pieces[0], rest, *reply.pieces[1:]], reply.kind)]
    stream = ask(client, stream=True)
    assert next(stream).choices[0].delta.content == "sécret "
    rest.set()
    assert app.calls() == []
    assert len(list(stream)) == 6
    assert app.costs() == [CALL_USD]


@pytest.mark.parametrize("how", ["closed", "dropped", "shut down"])
def test_an_abandoned_stream_gets_what_is_known_and_a_doubt(server, app, how):
    reply, never = as_events(message_events()), threading.Event()
    server.replies = [Reply([reply.pieces[0], never], reply.kind)]
    client = Anthropic(base_url=server.url, api_key="k")
    stream = client.messages.create(model="claude-sonnet-4-5", max_tokens=9, messages=HI, stream=True)
    next(stream)
    {"closed": stream.close, "dropped": lambda: None, "shut down": app.provider.shutdown}[how]()
    del stream
    gc.collect()
    never.set()
    (call,) = app.calls()
    assert (call["llm.cost.total"], call["spancost.doubt"]) == (0.003015, ("cut_off",))


def test_a_stream_that_is_closed_before_any_usage_has_a_doubt_and_no_cost(server, client, app):
    reply, never = as_events(chunks()), threading.Event()
    server.replies = [Reply([reply.pieces[0], never], reply.kind)]
    with ask(client, stream=True) as stream:
        next(stream)
    never.set()
    (call,) = app.calls()
    assert (call["spancost.status"], call["spancost.doubt"]) == ("no_usage", ("cut_off",))


def test_a_retry_counts_only_what_was_billed(server, client, app):
    failure = as_json({"error": {"message": "no"}}, status=500, headers={"retry-after-ms": "1"})
    broken = Reply([as_json(completion(id="chatcmpl-0")).pieces[0], None])
    server.replies = [failure, as_json(completion()), broken, as_json(completion(prompt=2000))]
    ask(client.with_options(max_retries=1))
    assert app.costs() == [CALL_USD]
    ask(client.with_options(max_retries=1))
    assert app.costs() == [CALL_USD, CALL_USD, 0.006]


def test_the_application_gets_its_own_exception(server, client, app):
    server.replies = [Reply([b'{"id": "chatcmpl-1", "model": "gpt-4o", "choi', None])]
    with pytest.raises(openai.APIConnectionError) as raised:
        ask(client)
    assert isinstance(raised.value.__cause__, httpx2.RemoteProtocolError)
    assert [call["spancost.doubt"] for call in app.calls()] == [("cut_off",)]


@pytest.mark.faults
def test_a_fault_of_ours_is_logged_once_and_the_call_goes_on(server, client, app, monkeypatch, caplog):
    monkeypatch.setattr(bodies.JsonBody, "feed", None)
    server.replies = [as_json(completion())] * 2
    assert [ask(client).usage.prompt_tokens for _ in range(2)] == [1000, 1000]
    assert caplog.text.count("spancost failed while reading a response") == 1
    assert "secret" not in caplog.text


def test_other_traffic_is_left_alone(server, app):
    server.replies = [as_json(completion()), as_json({"id": "m-1", "text": "sent"}), as_json(completion())]
    for path in ("/orders", "/v1/rooms/7/messages", "/v1/messages/count_tokens"):
        assert httpx2.post(server.url + path, json={}).status_code == 200
    assert app.spans() == []


def test_a_sampler_that_drops_everything_leaves_the_ledger_and_budgets_whole(server, client, make_app, tmp_path):
    budget = Budget(limit=1.0, per="user")
    provider = TracerProvider(sampler=ALWAYS_OFF, shutdown_on_exit=False)
    app = make_app(provider=provider, ledger=tmp_path / "costs.db", budgets=[budget])
    server.replies = [as_json(completion()), as_events(chunks())]
    with attribute_to(user="u-17"):
        ask(client)
        with app.tracer.start_as_current_span("request"):
            list(ask(client, stream=True))
    assert budget.check(user="u-17").spent == pytest.approx(2 * CALL_USD)
    assert app.spans() == []
    with sqlite3.connect(tmp_path / "costs.db") as ledger:
        assert ledger.execute("select count(*) from spancost_calls").fetchone() == (2,)


@pytest.mark.parametrize("end", ["force_flush", "shutdown"])
def test_an_exporter_that_was_added_first_still_gets_the_span(server, client, end):
    provider = TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(BatchSpanProcessor(sink := InMemorySpanExporter()))
    provider.add_span_processor(CostSpanProcessor(read_responses=True))
    server.replies = [as_json(completion())]
    ask(client)
    getattr(provider, end)()
    assert [span.attributes["llm.cost.total"] for span in sink.get_finished_spans()] == [CALL_USD]
    provider.shutdown()


def test_a_pool_of_processors_does_not_wait_for_itself(server, client, make_app):
    app = make_app(
        provider=TracerProvider(active_span_processor=ConcurrentMultiSpanProcessor(1), shutdown_on_exit=False)
    )
    server.replies = [as_json(completion())]
    with app.tracer.start_as_current_span("request"):
        ask(client)
    assert app.costs() == [CALL_USD]


def test_two_processors_make_one_span(server, client, app):
    app.provider.add_span_processor(CostSpanProcessor(read_responses=True))
    server.replies = [as_json(completion())]
    ask(client)
    assert app.costs() == [CALL_USD]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_counts_only_its_own_calls(server, client, app):
    server.replies = [as_json(completion()), as_json(completion(prompt=2000))]
    ask(client)
    app.sink.clear()
    if not (child := os.fork()):
        try:
            ask(openai.OpenAI(base_url=f"{server.url}/v1", api_key="k"))
            os._exit(app.costs() != [0.006])
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert app.costs() == [CALL_USD]


def test_shutdown_undoes_the_hooks(server, client, make_app):
    gc.collect()
    before, app = vars(httpx2.Client)["_send_single_request"], make_app()
    assert vars(httpx2.Client)["_send_single_request"] is not before
    app.provider.shutdown()
    assert vars(httpx2.Client)["_send_single_request"] is before


def test_a_version_that_cannot_be_hooked_is_named(make_app, monkeypatch, caplog):
    monkeypatch.delattr(httpx2.Client, "_send_single_request")
    make_app()
    assert f"cannot read responses from httpx2 {httpx2.__version__}" in caplog.text
    assert not hooks._patches._wrapped.keys() & {(httpx2.AsyncClient, "_send_single_request")}


def test_calls_that_wait_for_a_span_are_bounded_and_none_is_lost(app, monkeypatch):
    monkeypatch.setattr(pending, "MAX_PENDING", 40)
    client = httpx2.Client(transport=httpx2.MockTransport(lambda _: httpx2.Response(200, json=completion())))
    for _ in range(300):
        client.post("http://127.0.0.1/v1/chat/completions", json={"model": "gpt-4o"})
    assert len(app.sink.get_finished_spans()) >= 259
    assert app.costs() == [CALL_USD] * 300


def test_no_client_is_imported_for_it_and_a_later_one_is_hooked():
    program = """
import sys, spancost
processor = spancost.CostSpanProcessor(read_responses=True)
print("httpx2" in sys.modules, "aiohttp" in sys.modules)
import httpx2
print(hasattr(httpx2.Client._send_single_request, "__wrapped__"))
"""
    assert python("-c", program).split() == ["False", "False", "True"]


def test_an_exporter_cannot_read_responses():
    with pytest.raises(ConfigError, match=r"read_responses: .* use spancost.instrument\(\)"):
        CostSpanExporter(InMemorySpanExporter(), read_responses=True)
