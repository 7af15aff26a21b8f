"""A real dashboard process."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager

from tests.relays import Running
from tests.support import eventually


class Serving(Running):
    @property
    def url(self):
        return f"http://127.0.0.1:{self.http_port}"

    def text(self, path, status=200):
        answer = self.ask("GET", path)
        assert answer.status == status, answer.body
        return answer.body.decode()

    def report(self, parameters=""):
        return json.loads(self.text(f"/api/report?{parameters}"))


def dashboard_of(running):
    eventually(lambda: "has read its sources" in running.log or running.process.poll() is not None, 300)
    port = re.search(r"dashboard is at \S+:(\d+)/", running.log)
    assert port, running.log
    return Serving(running.process, int(port[1]), 0, running.log_path)


@contextmanager
def dashboard(*arguments, **variables):
    command = [sys.executable, "-m", "spancost", "serve", "--http", "127.0.0.1:0", *map(str, arguments)]
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, stderr=log, env=os.environ | variables) as process,
    ):
        try:
            yield (serving := dashboard_of(Running(process, 0, 0, log.name)))
            process.terminate()
            assert (process.wait(30), "Traceback" in serving.log) == (0, False), serving.log
        finally:
            process.kill()
