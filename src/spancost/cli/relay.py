"""`spancost relay`"""

import os
from typing import Annotated, Any

import typer

from spancost.analytics.dashboard.access import TOKEN_VARIABLE, Access
from spancost.cli.serve import AllowHost, TraceUrl, check_dashboard
from spancost.cli.shared import Backends, Carry, EstimateUsage, Merge, Prices, TlsCert, TlsKey
from spancost.integrations.options import Options, ledger_location
from spancost.support.errors import ConfigError, require


def _option(metavar: str, meaning: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **more)


def relay(
    http: Annotated[
        str | None, _option("HOST:PORT", "Listen for OTLP/HTTP. With neither flag: 127.0.0.1:4318.")
    ] = None,
    grpc: Annotated[
        str | None, _option("HOST:PORT", "Listen for OTLP/gRPC. With neither flag: 127.0.0.1:4317.")
    ] = None,
    forward: Annotated[
        str | None, _option("URL", "The backend: http(s):// or grpc(s)://. Else OTEL_EXPORTER_OTLP_*.")
    ] = None,
    protocol: Annotated[
        str | None, _option("NAME", "Forward by grpc, http/protobuf or http/json. Port 4317 implies grpc.")
    ] = None,
    header: Annotated[list[str] | None, _option("NAME=VALUE", "A header for the backend.")] = None,
    pass_header: Annotated[
        list[str] | None, _option("NAME", "Pass this header of the sender's on to the backend.")
    ] = None,
    gzip: Annotated[bool | None, typer.Option("--gzip/--no-gzip", help="Compress what is forwarded.")] = None,
    timeout: Annotated[
        float | None, _option("SECONDS", "How long to wait for the backend. Default: 10. 0 is no limit.", min=0)
    ] = None,
    forward_ca: Annotated[str | None, _option("FILE", "Certificates to trust for the backend.")] = None,
    token: Annotated[
        str | None, _option("TEXT", "A bearer token that senders need.", envvar="SPANCOST_RELAY_TOKEN")
    ] = None,
    cors_origin: Annotated[
        list[str] | None, _option("ORIGIN", "Let pages from this origin send, such as https://*.example.com.")
    ] = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    max_body: Annotated[int, _option("MIB", "The largest body, also after unpacking.", min=1, max=2047)] = 64,
    max_requests: Annotated[int, _option("N", "Requests in flight, beyond which senders must retry.", min=1)] = 64,
    ledger: Annotated[
        str | None, _option("PATH|URL", "Record each call in a database. Then no backend is needed.")
    ] = None,
    budgets: Annotated[str | None, _option("FILE", "Budgets to alert on.")] = None,
    dashboard: Annotated[str | None, _option("HOST:PORT", "Also serve the ledger's dashboard here.")] = None,
    allow_host: AllowHost = None,
    trace_url: TraceUrl = None,
    refresh: Annotated[list[str] | None, _option("SOURCE", "Keep prices fresh from this source.")] = None,
    events: Annotated[
        bool, typer.Option(help="Price the calls that log events report, such as coding agents'.")
    ] = True,
    prices: Prices = None,
    backends: Backends = None,
    carry: Carry = None,
    metric_label: Annotated[
        list[str] | None,
        typer.Option(
            "--metric-label", "--metric-labels", metavar="KEY", help="Carry it, and label the metrics with it."
        ),
    ] = None,
    merge_duplicates: Merge = None,
    estimate_usage: EstimateUsage = None,
) -> None:
    """Take OTLP, price its calls, and forward it or fill a ledger."""
    for module in ("aiohttp", "grpc", "opentelemetry.proto", "opentelemetry.exporter.prometheus"):
        require(module, "relay")
    from spancost.integrations.relay.dashboard import DashboardProcess
    from spancost.integrations.relay.serve import serve
    from spancost.integrations.relay.settings import Listening
    from spancost.integrations.relay.targets import ForwardFlags
    from spancost.support.listening import address_of

    if not (http or grpc):
        http, grpc = "127.0.0.1:4318", "127.0.0.1:4317"
    listening = Listening(
        address_of(http, "--http") if http else None,
        address_of(grpc, "--grpc") if grpc else None,
        token and token.strip(),
        tls_cert,
        tls_key,
        tuple(name.strip().lower() for name in pass_header or ()),
        max_body << 20,
        max_requests,
        tuple(origin.strip().lower().removesuffix("/") for origin in cors_origin or ()),
        events,
    )
    options = Options(prices=prices, ledger=ledger, budgets=budgets, merge_duplicates=merge_duplicates)
    options |= Options(
        backends=backends or None, carry=carry or None, refresh=refresh or None, estimate_usage=estimate_usage
    )
    options["metric_labels"] = metric_label or None
    beside = None
    if dashboard:
        if not (location := ledger_location(options)):
            raise ConfigError("--dashboard shows a ledger, so it needs --ledger")
        address = address_of(dashboard, "--dashboard")
        Access(address, os.environ.get(TOKEN_VARIABLE, "").strip(), hosts=allow_host or ())  # it checks them
        check_dashboard(trace_url)
        given = {"tls-cert": tls_cert, "tls-key": tls_key, "trace-url": trace_url, "budgets": budgets, "prices": prices}
        pairs = [*given.items(), *(("allow-host", host) for host in allow_host or ())]
        beside = DashboardProcess(
            address, [f"--{flag}={text}" for flag, text in pairs if text], {"SPANCOST_LEDGER": location}
        )
        beside.check_address()
    serve(listening, ForwardFlags(forward, protocol, header or (), gzip, timeout, forward_ca), options, beside)
