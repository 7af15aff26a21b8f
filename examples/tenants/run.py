"""Starts the API and the worker, and plays three tenants. Give it the URL of an empty PostgreSQL database."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
sys.path[:0] = str(HERE), str(HERE.parent)

import billing_provider  # noqa: E402

import stand_in  # noqa: E402

KEYS = {"acme": "key-1", "globex": "key-2", "initech": "key-3"}


class Product(NamedTuple):
    ledger: str
    port: int
    metrics_ports: list[int]

    def send(self, tenant, words=30_000, model="gpt-4o"):
        """Returns the HTTP status."""
        body = json.dumps({"text": f"{tenant} {'rain ' * words}"}).encode()
        headers = {"x-api-key": KEYS[tenant], "content-type": "application/json"}
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/documents?model={model}", body, headers)
        try:
            with urllib.request.urlopen(request, timeout=90) as response:
                return response.status
        except urllib.error.HTTPError as error:
            return error.code


def spancost(*arguments):
    print(f"\n$ spancost {' '.join(arguments)}", flush=True)
    subprocess.run([sys.executable, "-m", "spancost", *arguments], check=True, timeout=120)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.2)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(ledger):
    product, queue = Product(ledger, free_port(), [free_port(), free_port()]), ledger.replace("://", "+psycopg://", 1)
    commands = {
        # With threads, the worker is one process and so needs one port for its metrics.
        "worker": "celery --quiet -A worker worker --pool threads --concurrency 4",
        "api": f"uvicorn api:app --host 127.0.0.1 --port {product.port} --log-level warning",
    }
    with ExitStack() as stack:
        provider = stack.enter_context(stand_in.serving(billing_provider.Handler))
        shared = {"SPANCOST_LEDGER": ledger, "OPENAI_BASE_URL": f"{provider}/v1", "OPENAI_API_KEY": "none"}
        shared |= {"CELERY_BROKER_URL": f"sqla+{queue}", "CELERY_RESULT_BACKEND": f"db+{queue}"}
        for (name, command), port in zip(commands.items(), product.metrics_ports, strict=True):
            variables = os.environ | shared | {"OTEL_SERVICE_NAME": name, "METRICS_PORT": str(port)}
            process = subprocess.Popen([sys.executable, "-m", *command.split()], cwd=HERE, env=variables)
            stack.callback(process.wait, 60)
            stack.callback(process.terminate)
            wait_until(lambda port=port: is_listening(port))
        wait_until(lambda: is_listening(product.port))
        yield product


def play(product):
    for tenant, documents in (("acme", 14), ("initech", 3), ("globex", 14)):
        statuses = [product.send(tenant, 30_000 + 77 * number) for number in range(documents)]
        print(f"{tenant}: {statuses.count(200)} documents were taken, and {statuses.count(402)} refused")
    spancost("budgets", "list", product.ledger)
    spancost("budgets", "set-limit", product.ledger, "globex", "5")
    wait_until(lambda: product.send("globex") == 200)
    print("globex goes on, with no restart")


if __name__ == "__main__":
    with running(sys.argv[1]) as started:
        play(started)
    markups = os.path.relpath(HERE / "markups.csv")
    spancost("statement", sys.argv[1], "--month", "this month", "--markup", "20", "--markups", markups)
    print("\nThe provider's own tally:")
    for (whose, model), usd in sorted(billing_provider.tally.items()):
        print(f"  {whose}, {model}: ${usd}")
