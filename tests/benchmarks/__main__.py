import importlib
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version

NAMES = (
    "spans",
    "release",
    "responses",
    "calls",
    "startup",
    "tracking",
    "scale",
    "relay",
    "report",
    "files",
    "following",
    "tenants",
    "forecast",
    "routing",
    "spikes",
    "budgets",
)


def main():
    sys.path.append("examples")
    if len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["SPANCOST_CACHE_DIR"] = folder
            return importlib.import_module(f"tests.benchmarks.{sys.argv[1]}").run(folder)
    print(
        f"Python {platform.python_version()}, opentelemetry-sdk {version('opentelemetry-sdk')}, {os.cpu_count()} cores"
    )
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, "-m", "tests.benchmarks", name], check=True)
    return None


main()
