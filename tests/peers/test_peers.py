import json
import re
import shlex
import subprocess
import urllib.request

import pytest

from tests.backend import Backend
from tests.manual.blocks import blocks_of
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
    assert call["app.cut"].startswith("cut \ufffd")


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


def flags_in(page, url):
    """The page's own command for MLflow. Only its ports change, since they may be taken here."""
    commands = (each for block in blocks_of(ROOT / page) if block.language == "sh" for each in block.commands)
    (command,) = (each for each in commands if each.startswith("spancost relay") and ":5000" in each)
    command = re.sub(r":431[78]", ":0", command.replace("http://127.0.0.1:5000", url).replace("\\\n", ""))
    return shlex.split(command, comments=True)[2:]


@pytest.mark.parametrize("page", ["README.md", "docs/relay.md"])
def test_mlflow_shows_the_bill_also_where_calls_are_recorded_twice(tmp_path, page):
    names = ["otel/anthropic.stream", "langchain-openinference/anthropic.double-rootspan", "strands/openai.agent"]
    names += ["openinference/anthropic.cache_1h_websearch", "vercel-ai6/anthropic.generate", "small/call-inside-call"]
    with programs.mlflow(tmp_path) as url, relay(*flags_in(page, url), OTEL_EXPORTER_OTLP_TIMEOUT="60000") as running:
        for name in names:
            assert running.post(recording(name)).status == 200
            trace_id = unpack(recording(name))[0][1]["traceId"]
            with urllib.request.urlopen(f"{url}/api/3.0/mlflow/traces/tr-{trace_id}") as reply:
                shown = json.loads(json.load(reply)["trace"]["trace_info"]["trace_metadata"]["mlflow.trace.cost"])
            assert shown["total_cost"] == pytest.approx(float(EXPECTED[name]["usd"][0])), name


def test_phoenix_stores_the_cost(tmp_path):
    def stored():
        with urllib.request.urlopen(f"{url}/v1/projects/default/spans") as reply:
            return json.load(reply)["data"]

    name = "openinference/anthropic.cache_1h_websearch"
    with programs.phoenix(tmp_path) as url, relay("--forward", url, "--timeout", 60) as running:
        assert running.post(recording(name)).status == 200
        total = sum(span["attributes"].get("llm.cost.total", 0) for span in eventually(stored))
    assert total == pytest.approx(float(EXPECTED[name]["usd"][0]))
