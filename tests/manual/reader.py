"""Someone who follows a page, with a stand-in for the providers and a receiver for every backend."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import stand_in
from spancost import attribute_to
from tests.backend import Backend
from tests.relays import Running
from tests.support import ROOT, App, chat, eventually, free_port, lines, otlp_request, otlp_span

CALL = """
import openai as _openai
_openai.OpenAI().chat.completions.create(model="gpt-4o", messages=[{"role": "user", "content": "Will it rain?"}])
"""
QUIET = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "LOGFIRE_SEND_TO_LOGFIRE": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "NO_GCE_CHECK": "true",
    "OTEL_LOGS_EXPORTER": "none",
    "OTEL_METRICS_EXPORTER": "none",
    "TRACELOOP_METRICS_ENABLED": "false",
    "TRACELOOP_TELEMETRY": "false",
}
KEYS = ("OPENAI_API", "ANTHROPIC_API", "ARIZE_API", "LANGFUSE_PUBLIC", "LANGFUSE_SECRET", "TRACELOOP_API")


@contextmanager
def reader(folder):
    backend = Backend()
    with ExitStack() as stack:
        providers, http, grpc = map(
            stack.enter_context, (stand_in.provider(), backend.over_http(), backend.over_grpc())
        )
        (folder / "openlit.json").write_text('{"chat": {}}')
        variables = {
            **dict.fromkeys(("OPENAI_BASE_URL", "ANTHROPIC_BASE_URL"), providers),
            **dict.fromkeys(("OTEL_EXPORTER_OTLP_ENDPOINT", "TRACELOOP_BASE_URL", "LANGFUSE_BASE_URL"), http),
            "MLFLOW_TRACKING_URI": http,
            **{f"{name}_KEY": "none" for name in KEYS},
            "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
            "PHOENIX_COLLECTOR_ENDPOINT": f"{http}/v1/traces",
            "ARIZE_COLLECTOR_ENDPOINT": grpc.replace("grpc", "http"),
            "ARIZE_SPACE_ID": "none",
            "OPENLIT_PRICING_JSON": str(folder / "openlit.json"),
            "PYTHONPATH": str(Path(__file__).parent / "offline"),
        }
        yield Reader(folder, backend, http, os.environ | QUIET | variables)


class Reader:
    def __init__(self, folder, backend, backend_url, variables):
        self.folder, self._backend, self._variables, self._program = folder, backend, variables, ""
        # The only change to what is written: these ports may be taken here.
        self._ports = {"5000": backend_url.rpartition(":")[2]} | {
            port: str(free_port()) for port in ("4317", "4318", "4319")
        }
        for name in ("examples", "pricing"):
            shutil.copytree(ROOT / name, folder / name)

    def bring_files(self):
        """What the pages take a reader to have by now."""
        calls = [chat() | {"tenant": "acme"}, chat("house-chat")]
        spans = (otlp_span(number, call, trace_id=number) for number, call in enumerate(calls, 1))
        (self.folder / "traces.jsonl").write_text(lines(otlp_request(*spans)))
        app = App(ledger=self.folder / "costs.db")
        with attribute_to(agent="triage", user="u-17"):
            for call in calls:
                app.call_now(call)
        app.provider.shutdown()

    def follow(self, block):
        settings = block.settings
        if "file" in settings:
            (self.folder / settings["file"]).write_text(block.code)
        elif block.language == "python":
            self._program = self._program * ("continues" in settings) + block.code
            (self.folder / "example.py").write_text(self._program + CALL * ("calls" in settings))
            self._run(block, "python example.py", block.checks)
        else:
            for command, check in zip(block.commands, block.checks, strict=True):
                is_default = command.startswith("spancost serve") and "--http" not in command
                command = command.replace("serve", "serve --http 127.0.0.1:4319", is_default)
                command = re.sub(r":(5000|431[789])\b", lambda found: f":{self._ports[found[1]]}", command)
                self._run(block, command, [check])

    def _run(self, block, command, checks):
        framework = block.settings.get("framework")
        programs = ROOT / f".venvs/{framework}/bin" if framework else Path(sys.executable).parent
        variables = self._variables | {"PATH": f"{programs}:{os.environ['PATH']}"}
        self._backend.accepted.clear()
        piped = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        is_server, page = checks[0][0] in ("serves", "answers"), ""
        arguments = ["bash", "-c", "exec " * is_server + command]
        with subprocess.Popen(arguments, cwd=self.folder, env=variables, **piped) as process:
            try:
                if is_server:
                    page = self._visit(process, checks[0][0])
                output = process.communicate(timeout=180)[0] + page
            finally:
                process.kill()
        assert process.returncode == 0, f"{block.place}: {output}"
        assert not re.search("Traceback|spancost failed|spancost is alone", output), f"{block.place}: {output}"
        for kind, expected in checks:
            assert self._holds(kind, expected, output), (
                f"{block.place} {kind} {expected}: {output} {self._backend.spans}"
            )

    def _visit(self, process, kind):
        """Send a relay a call, or get a dashboard's first page."""

        def is_listening():
            with socket.socket() as probe:
                return process.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0

        server = Running(process, port := int(self._ports["4318" if kind == "serves" else "4319"]), 0, "")
        eventually(is_listening, 60)
        if process.poll() is not None:
            return ""
        answer = server.post(otlp_request(otlp_span(1, chat()))) if kind == "serves" else server.ask("GET", "/")
        assert answer.status == 200
        process.send_signal(signal.SIGTERM)
        return answer.body.decode()

    def _holds(self, kind, expected, output):
        if kind in ("sends", "serves"):
            usd, *having = (part.strip() for part in expected.split("|"))
            priced = [span for span in self._backend.spans.values() if span.get("llm.cost.total")]
            pairs = {text for span in priced for key, value in span.items() for text in (key, f"{key}={value}")}
            return [span["llm.cost.total"] for span in priced] == [float(usd)] and pairs.issuperset(having)
        if kind == "writes":
            name, _, expected = expected.partition(", ")
            output = (self.folder / name).read_bytes().decode("utf-8", "replace")
        return re.search(".*".join(map(re.escape, expected.split(" ... "))), " ".join(output.split()))
