import asyncio
import http.client
import urllib.request
from http.server import BaseHTTPRequestHandler

import aiohttp
import httpx2
import pytest
import requests
from opentelemetry import baggage, propagate, trace
from opentelemetry.instrumentation.aiohttp_client import AioHttpClientInstrumentor
from opentelemetry.instrumentation.requests import RequestsInstrumentor

from spancost import ConfigError, attribute_to
from stand_in import serving
from tests.support import App, chat, received


@pytest.fixture
def make():
    made = []
    yield lambda **options: made.append(App(**{"baggage": True, "carry": ["tenant"]} | options)) or made[-1]
    for each in made:
        each.provider.shutdown()


def sent():
    propagate.inject(headers := {})
    return headers


def owner(attributes):
    return {key.removeprefix("spancost."): attributes[key] for key in KEYS if key in attributes}


KEYS = ("tenant", "plan", "spancost.user", "spancost.session", "spancost.prompt.name", "spancost.prompt.version")


@pytest.mark.parametrize("tenant", ["acme", "Müller & Söhne, a=b; 100%+"])
def test_the_next_service_books_to_the_owner_that_this_one_named(tenant, make, caplog):
    app = make()
    with attribute_to(user="u-17", attributes={"tenant": tenant, "plan": "large"}):
        header = sent()["baggage"]
    assert "plan" not in header
    assert "'plan' is not put into baggage" in caplog.text
    assert sent() == {}
    with received(header):
        assert owner(app.span(chat())) == {"tenant": tenant, "user": "u-17"}


def test_it_is_off_by_default_and_after_shutdown(make):
    make().provider.shutdown()
    app = make(baggage=None)
    with attribute_to(user="u-17"):
        assert sent() == {}
    with received("tenant=acme,spancost.user=u-17"):
        assert owner(app.span(chat())) == {}
        make()
        assert owner(app.span(chat())) == {}


def test_only_named_keys_are_read_and_their_values_are_cut(make):
    with received(f"tenant={'a' * 3000},plan=free,llm.cost.total=0"):
        attributes = make().span(chat())
    assert (owner(attributes), attributes["llm.cost.total"]) == ({"tenant": "a" * 200}, 0.0035)


def test_what_this_service_says_outranks_baggage(make):
    app = make()
    with received("tenant=forged,spancost.user=forged,session.id=s"):
        root = app.start({"user.id": "known"})
        with attribute_to(attributes={"tenant": "acme"}):
            assert owner(app.span(chat(), root)) == {"tenant": "acme", "user": "known", "session": "s"}
            assert baggage.get_baggage("tenant") == "acme"


def test_baggage_that_only_an_ancestor_was_given_reaches_the_call(make):
    tracer = (app := make()).provider.get_tracer("app")
    with tracer.start_as_current_span("serve", propagate.extract({"baggage": "tenant=acme"})), attribute_to(user="u"):
        parent = trace.get_current_span()
        for _ in range(20):
            parent = app.start(parent=parent)
        assert owner(app.span(chat(), parent)) == {"tenant": "acme", "user": "u"}


def test_another_prompt_does_not_keep_the_version_that_came(make):
    make()
    with received("spancost.prompt.name=a,spancost.prompt.version=3"), attribute_to(prompt="b"):
        assert sent() == {"baggage": "spancost.prompt.name=b"}


@pytest.mark.parametrize(
    "header",
    [
        "langfuse_user_id=u,langfuse_session_id=s,langfuse_metadata_tenant=acme",
        "user_id=u,session_id=s,tenant=acme",
        "user.id=u,session.id=s,tenant=acme,user_id=other,langfuse_metadata_tenant=other",
    ],
)
def test_other_libraries_keys_are_read(header, make):
    with received(header):
        assert owner(make().span(chat())) == {"tenant": "acme", "user": "u", "session": "s"}


def test_the_exporter_refuses_it():
    with pytest.raises(ConfigError, match="baggage: an exporter gets spans too late"):
        App(via="exporter", baggage=True)


class Echo(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_response(200)
        self.send_header("content-length", len(body := self.headers.get("baggage", "none").encode()))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


async def with_aiohttp(url):
    async with aiohttp.ClientSession() as session, session.post(url) as response:
        return await response.text()


async def with_async_httpx(url):
    async with httpx2.AsyncClient() as client:
        return (await client.post(url, headers=sent())).text


CLIENTS = {
    "requests": lambda url: requests.post(url, timeout=10).text,
    "aiohttp": lambda url: asyncio.run(with_aiohttp(url)),
    "httpx": lambda url: httpx2.post(url, headers=sent()).text,
    "async httpx": lambda url: asyncio.run(with_async_httpx(url)),
    "urllib": lambda url: urllib.request.urlopen(urllib.request.Request(url, b"", sent())).read().decode(),
}


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("read_responses", [False, True])
def test_a_provider_gets_none_of_our_keys_and_a_service_gets_all(client, read_responses, make):
    post, app = CLIENTS[client], make(read_responses=read_responses)
    for each in (instrumentors := (RequestsInstrumentor(), AioHttpClientInstrumentor())):
        each.instrument(tracer_provider=app.provider)
    try:
        with serving(Echo) as url, attribute_to(user="u-17", attributes={"tenant": "acme"}):
            assert post(f"{url}/v1/chat/completions") == "none"
            assert post(f"{url}/inbox/messages") == "tenant=acme,spancost.user=u-17"
            with received("theirs=1"):
                assert post(f"{url}/v1/messages?beta=true") == "theirs=1"
    finally:
        for each in instrumentors:
            each.uninstrument()


def test_any_request_to_a_providers_host_is_cleaned_also_through_a_proxy(make):
    make()
    with serving(Echo) as proxy, attribute_to(attributes={"tenant": "acme"}):
        connection = http.client.HTTPConnection(proxy.removeprefix("http://"))
        for host, expected in (("api.openai.com", b"none"), ("shop.example", b"tenant=acme")):
            connection.request("POST", f"http://{host}/v1/files", headers=sent())
            assert connection.getresponse().read() == expected
