"""A stand-in for the OpenAI and Anthropic APIs, on loopback. It needs no key, and always reports the same usage."""

import itertools
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ANSWER = "Take an umbrella."
OPENAI_USAGE = {
    "prompt_tokens": 3000,
    "completion_tokens": 250,
    "total_tokens": 3250,
    "prompt_tokens_details": {"cached_tokens": 2048},
}
ANTHROPIC_USAGE = {
    "input_tokens": 1000,
    "cache_read_input_tokens": 2000,
    "cache_creation_input_tokens": 400,
    "output_tokens": 300,
}
_numbers = itertools.count(1)


def openai_reply(request):
    head = {"id": f"chatcmpl-{next(_numbers):012}", "created": 0, "model": request["model"]}
    message = {"role": "assistant", "content": ANSWER}
    if request.get("stream"):  # as at OpenAI, a stream has no usage unless the client asks for it
        choice = {"index": 0, "delta": message, "finish_reason": "stop"}
        chunk = head | {"object": "chat.completion.chunk", "choices": [choice]}
        return "text/event-stream", f"data: {json.dumps(chunk)}\n\ndata: [DONE]\n\n"
    choice = {"index": 0, "message": message, "finish_reason": "stop"}
    return "application/json", json.dumps(
        head | {"object": "chat.completion", "choices": [choice], "usage": OPENAI_USAGE}
    )


def anthropic_reply(request):
    head = {"id": f"msg_{next(_numbers):012}", "type": "message", "role": "assistant", "model": request["model"]}
    rest = {"content": [{"type": "text", "text": ANSWER}], "stop_reason": "end_turn", "usage": ANTHROPIC_USAGE}
    return "application/json", json.dumps(head | rest)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        content_type, text = (anthropic_reply if "/messages" in self.path else openai_reply)(request)
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body := text.encode())))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(handler, port=0, tls=None):
    """Serve on loopback in a thread, and give the URL."""
    server = ThreadingHTTPServer(("127.0.0.1", port), handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def provider():
    return serving(_Handler)
