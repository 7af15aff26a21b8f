import json
import subprocess
import urllib.request

import pytest

from tests.backend import Backend
from tests.peers import programs
from tests.recordings import EXPECTED, check, recording
from tests.relays import encoded, relay
from tests.support import CALL_USD, ROOT, eventually, unpack

pytestmark = pytest.mark.peers


@pytest.mark.parametrize("encoding", ["http", "proto", "grpc"])
def test_nodes_exporters(encoding):
    backend = Backend()
    with backend.over_http() as url, relay("--forward", url) as running:
        target = f"http://127.0.0.1:{running.grpc_port if encoding == 'grpc' else f'{running.http_port}/v1/traces'}"
        subprocess.run(["node", ROOT / "tests/peers/send.js", encoding, target], check=True, timeout=60)
    call, root = backend.spans.values()
    assert call["llm.cost.total"] == root["spancost.trace.cost"] == CALL_USD


@pytest.mark.parametrize("protocol", ["grpc", "http"])
def test_the_rotel_collector_in_front(protocol):
    backend, names = Backend(), [name for name in EXPECTED if name.startswith(("strands/", "vercel-ai7/"))]
    with backend.over_grpc() as url, relay("--forward", url) as running:
        endpoint = f"http://127.0.0.1:{running.grpc_port if protocol == 'grpc' else running.http_port}"
        with programs.rotel(endpoint, protocol) as (port, _):
            for name in names:
                assert running._replace(http_port=port).post(encoded(recording(name))).status == 200
            eventually(lambda: len(backend.spans) == sum(len(unpack(recording(name))) for name in names))
    for name in names:
        check(name, backend.spans)


def test_mlflow_shows_the_bill_also_where_calls_are_recorded_twice(tmp_path):
    names = ["otel/anthropic.stream", "langchain-openinference/anthropic.double-rootspan", "strands/openai.agent"]
    names += ["openinference/anthropic.cache_1h_websearch", "vercel-ai6/anthropic.generate", "small/call-inside-call"]
    flags = ("--backend", "mlflow", "--header", "x-mlflow-experiment-id=0", "--timeout", 60)
    with programs.mlflow(tmp_path) as url, relay("--forward", url, *flags) as running:
        for name in names:
            assert running.post(recording(name)).status == 200
            trace_id = unpack(recording(name))[0][1]["traceId"]
            with urllib.request.urlopen(f"{url}/api/3.0/mlflow/traces/tr-{trace_id}") as reply:
                shown = json.loads(json.load(reply)["trace"]["trace_info"]["trace_metadata"]["mlflow.trace.cost"])
            assert shown["total_cost"] == pytest.approx(float(EXPECTED[name]["usd"][0])), name
