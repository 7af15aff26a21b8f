"""A stand-in for OpenAI that keeps a bill of its own, with no help from spancost."""

import itertools
import json
import threading
from collections import Counter
from decimal import Decimal
from http.server import BaseHTTPRequestHandler

RATES = {"gpt-4o": ("2.50", "10"), "gpt-4o-mini": ("0.15", "0.60")}  # USD for a million tokens, in and out
tally = Counter()  # by the prompt's first word, and the model
_numbers, _lock = itertools.count(1), threading.Lock()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        model, text = request["model"], request["messages"][0]["content"]
        counts = len(text) // 4, 100 + len(text) % 300
        with _lock:
            number, rates = next(_numbers), map(Decimal, RATES.get(model, (0, 0)))
            tally[text.split()[0], model] += sum(n * rate for n, rate in zip(counts, rates, strict=True)) / 10**6
        usage = {
            "prompt_tokens": counts[0],
            "completion_tokens": counts[1],
            "prompt_tokens_details": {"cached_tokens": 0},
        }
        choice = {"index": 0, "message": {"role": "assistant", "content": "It is about rain."}, "finish_reason": "stop"}
        reply = {"id": f"chatcmpl-{number:012}", "object": "chat.completion", "created": 0, "model": model}
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header(
            "Content-Length", len(body := json.dumps(reply | {"choices": [choice], "usage": usage}).encode())
        )
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
