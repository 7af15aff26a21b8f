"""Cost metrics through the real Prometheus exporter. It makes a few calls, scrapes itself once and prints the page."""

import urllib.request

import openai
from openinference.instrumentation.openai import OpenAIInstrumentor
from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from prometheus_client import start_http_server

import stand_in
from spancost import CostSpanProcessor

server, _ = start_http_server(0, addr="127.0.0.1")
meters = MeterProvider([PrometheusMetricReader()])
provider = TracerProvider(resource=Resource.create({"service.name": "shop"}))
provider.add_span_processor(CostSpanProcessor(meter_provider=meters))
OpenAIInstrumentor().instrument(tracer_provider=provider)

with stand_in.provider() as url:
    client = openai.OpenAI(base_url=url, api_key="none")
    for model in ("gpt-4o", "gpt-4o", "house-chat"):
        client.chat.completions.create(model=model, messages=[{"role": "user", "content": "Hello"}])

with urllib.request.urlopen(f"http://127.0.0.1:{server.server_port}/metrics") as page:
    print(*(line for line in page.read().decode().splitlines() if line.startswith("spancost")), sep="\n")
