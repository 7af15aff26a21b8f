"""Attaching to the client libraries while anyone listens. Each is hooked when the application imports it."""

from collections.abc import Callable
from typing import Any

from spancost.integrations.clients import (
    aiohttp_client,
    botocore_client,
    exchange,
    httpx_client,
    litellm_client,
    requests_client,
    urllib3_client,
    websockets_client,
)
from spancost.integrations.clients.exchange import Listener
from spancost.support.collector import watch_collector
from spancost.support.patches import Methods, Patches

_CLIENTS: dict[str, Callable[[Any], Methods]] = {
    "httpx": httpx_client.methods,
    "httpx2": httpx_client.methods,
    "botocore.endpoint": botocore_client.methods,
    "aiohttp": aiohttp_client.methods,
    "vcr.stubs.aiohttp_stubs": aiohttp_client.for_cassettes,
    "litellm.rust_bridge.dispatch": litellm_client.methods,
    "requests.sessions": requests_client.methods,
    "urllib3.connectionpool": urllib3_client.methods,
    **{f"websockets.{kind}.client": websockets_client.methods for kind in ("asyncio", "sync", "trio")},
}
_UNHOOKED = "spancost cannot read responses from %s %s, so their costs come from their spans alone: %s"
_patches = Patches(_CLIENTS, _UNHOOKED)


def listen(listener: Listener) -> None:
    with _patches.lock:
        watch_collector()
        exchange.listeners = (*exchange.listeners, listener)
    _patches.apply()


def stop_listening(listener: Listener) -> None:
    with _patches.lock:
        exchange.listeners = tuple(each for each in exchange.listeners if each is not listener)
        if not exchange.listeners:
            _patches.remove()
