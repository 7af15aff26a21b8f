"""Starting the relay, and stopping it without losing a request."""

import asyncio
import signal
from collections.abc import Mapping
from contextlib import AsyncExitStack

from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource

from spancost.options import Options, build_pipeline
from spancost.relay import grpc_server, http_server
from spancost.relay.core import Relay
from spancost.relay.in_parts import InParts
from spancost.relay.protocol import SIGNALS, TRACES
from spancost.relay.settings import Listening
from spancost.relay.targets import ForwardFlags, Target, target_of
from spancost.support.errors import ConfigError
from spancost.support.logs import logger

DRAIN_SECONDS = 25  # Kubernetes kills after 30


def serve(listening: Listening, flags: ForwardFlags, options: Options) -> None:
    targets = {each.name: target for each in SIGNALS if (target := target_of(each.name, flags))}
    if TRACES.name not in targets:
        raise ConfigError("say where the spans go: --forward URL, or OTEL_EXPORTER_OTLP_ENDPOINT")
    for target in targets.values():
        for own in filter(None, (listening.http, listening.grpc)):
            is_here = own.is_loopback or own.host in ("0.0.0.0", "::")
            if own == target.address or (own.port == target.address.port and is_here and target.address.is_loopback):
                raise ConfigError(f"the relay would forward to itself at {own}")
    asyncio.run(_run(listening, targets, options))


async def _run(listening: Listening, targets: Mapping[str, Target], options: Options) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    meters = MeterProvider([PrometheusMetricReader()], Resource({"service.name": "spancost-relay"}))
    async with AsyncExitStack() as stack:
        pipeline = build_pipeline(None, **(options | Options(meter_provider=meters)))
        stack.callback(pipeline.close)
        forwarders = {each.name: InParts(each, targets[each.name]) for each in SIGNALS if each.name in targets}
        relay = Relay(listening, pipeline, forwarders, meters.get_meter("spancost.relay"))
        stack.push_async_callback(relay.close)
        places = []
        try:
            if address := listening.http:
                runner, bound = await http_server.start(relay, address)
                stack.push_async_callback(runner.cleanup)
                places.append(f"HTTP on {bound}")
            if address := listening.grpc:
                server, bound = await grpc_server.start(relay, address)
                stack.push_async_callback(server.stop, 2)
                places.append(f"gRPC on {bound}")
        except OSError as error:
            raise ConfigError(f"cannot listen on {address}: {error.strerror or error}") from None
        if not listening.token and not all(each.is_loopback for each in (listening.http, listening.grpc) if each):
            logger.warning("The relay listens beyond loopback with no token, so anyone who reaches it can send to it.")
        logger.info("Listening for %s. Spans go to %s", " and ".join(places), targets[TRACES.name])

        await stop.wait()
        relay.is_draining = True
        logger.info("Stopping, once %d requests are answered", relay.requests_in_flight)
        deadline = loop.time() + DRAIN_SECONDS
        while relay.requests_in_flight and loop.time() < deadline:
            await asyncio.sleep(0.02)
