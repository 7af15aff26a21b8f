"""Starting the relay, and stopping it without losing a request."""

import asyncio
import signal
from collections.abc import Mapping
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource

from spancost.core.pipeline import Pipeline
from spancost.integrations.options import Options, budget_sink, build_pipeline, ledger_location
from spancost.integrations.relay import grpc_server, http_server
from spancost.integrations.relay.core import Relay
from spancost.integrations.relay.dashboard import DashboardProcess
from spancost.integrations.relay.in_parts import InParts
from spancost.integrations.relay.pricing import RequestPricer
from spancost.integrations.relay.protocol import SIGNALS, TRACES
from spancost.integrations.relay.settings import Listening
from spancost.integrations.relay.storing import Storing
from spancost.integrations.relay.targets import Destination, ForwardFlags, target_of
from spancost.support.collector import calm_the_collector
from spancost.support.errors import ConfigError
from spancost.support.listening import Address
from spancost.support.logs import logger

if TYPE_CHECKING:
    from spancost.ledger.writer import Ledger

DRAIN_SECONDS = 25  # Kubernetes kills after 30
_PRICE_SECONDS = 0.5  # sooner than the dashboard, so that it shows no price that calls do not get


def serve(
    listening: Listening, flags: ForwardFlags, options: Options, dashboard: DashboardProcess | None = None
) -> None:
    targets = {each.name: target for each in SIGNALS if (target := target_of(each.name, flags))}
    has_ledger = bool(ledger_location(options))
    for name, target in list(targets.items()):
        if own := _own_address(target.address, listening):
            if flags.url or not has_ledger:
                raise ConfigError(f"the relay would forward to itself at {own}")
            del targets[name]  # the variables are those of the senders, in the same shell
    if TRACES.name not in targets and not has_ledger:
        raise ConfigError("say where the spans go: --forward URL, OTEL_EXPORTER_OTLP_ENDPOINT, or --ledger")
    asyncio.run(_run(listening, targets, options, dashboard))


def _own_address(address: Address, listening: Listening) -> Address | None:
    for own in filter(None, (listening.http, listening.grpc)):
        is_here = own.is_loopback or own.host in ("0.0.0.0", "::")
        if own == address or (own.port == address.port and is_here and address.is_loopback):
            return own
    return None


def _ledger_of(pipeline: Pipeline) -> "Ledger":
    from spancost.ledger.writer import Ledger

    return next(sink for sink in pipeline.sinks if isinstance(sink, Ledger))


async def _stop(task: "asyncio.Task[None]") -> None:
    task.cancel()
    await asyncio.wait([task])


async def _run(
    listening: Listening, targets: Mapping[str, Destination], options: Options, dashboard: DashboardProcess | None
) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    meters = MeterProvider([PrometheusMetricReader()], Resource({"service.name": "spancost-relay"}))
    async with AsyncExitStack() as stack:
        pipeline = build_pipeline(None, **(options | Options(meter_provider=meters)))
        stack.callback(pipeline.close)
        if (sink := budget_sink(pipeline)) and (sink.enforced or any(each._settings.strict for each in sink.budgets)):
            logger.warning(
                "The relay sees calls only after they are made, so here even a strict or enforced budget only alerts."
            )
        forwarders = {each.name: InParts(each, targets[each.name]) for each in SIGNALS if each.name in targets}
        storing = Storing(_ledger_of(pipeline), listening.max_requests) if ledger_location(options) else None
        relay = Relay(
            listening,
            RequestPricer(pipeline, listening.reads_events),
            storing,
            forwarders,
            meters.get_meter("spancost.relay"),
        )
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
        logger.info(
            "Listening for %s. Spans go to %s", " and ".join(places), targets.get(TRACES.name, "the ledger only")
        )

        if dashboard:
            pipeline.prices.watch_file(_PRICE_SECONDS)
            stack.push_async_callback(_stop, asyncio.create_task(dashboard.keep_running()))
        calm_the_collector()
        await stop.wait()
        relay.is_draining = True
        logger.info("Stopping, once %d requests are answered", relay.requests_in_flight)
        deadline = loop.time() + DRAIN_SECONDS
        while relay.requests_in_flight and loop.time() < deadline:
            await asyncio.sleep(0.02)
