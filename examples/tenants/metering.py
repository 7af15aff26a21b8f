"""What the API and the worker share. SPANCOST_LEDGER names the ledger, and METRICS_PORT is for Prometheus."""

import os

import openai
from opentelemetry import trace
from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.instrumentation.celery import CeleryInstrumentor
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.trace import TracerProvider
from prometheus_client import start_http_server

import spancost

PLANS = {"small": 1.00, "large": 500.00}  # USD a month
LARGE_TENANTS = ["acme"]

budget = spancost.Budget(
    name="plans",
    limit=PLANS["small"],
    limits=dict.fromkeys(LARGE_TENANTS, PLANS["large"]),
    per="tenant",
    period="month",
    downgrade_at=None,
    enforce=True,
    strict=True,
)
trace.set_tracer_provider(TracerProvider())
CeleryInstrumentor().instrument()  # it takes the baggage from the API to the worker
spancost.instrument(
    read_responses=True,
    baggage=True,
    metric_labels=["tenant"],
    meter_provider=MeterProvider([PrometheusMetricReader()]),
    budgets=[budget],
)
start_http_server(int(os.environ["METRICS_PORT"]), addr="127.0.0.1")
client = openai.OpenAI()


def ask(model, text):
    answer = client.chat.completions.create(model=model, messages=[{"role": "user", "content": text}], max_tokens=500)
    return answer.choices[0].message.content
