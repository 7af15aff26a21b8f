"""Taking our keys out of the baggage that is sent to a model provider.

The hooks are below the clients, where headers are written, so that every instrumentation has added its own by then.
"""

from collections.abc import Callable
from typing import Any
from urllib.parse import unquote_plus, urlsplit

from spancost.core import attribution
from spancost.core.catalog.live import current_prices
from spancost.core.reading.apis.known import endpoint_at
from spancost.core.reading.apis.routes import is_versioned
from spancost.support.logs import report_fault
from spancost.support.patches import Methods, Patches

_UNHOOKED = "spancost cannot keep its keys out of the baggage that %s %s sends to model providers: %s"
_NAMES = ("baggage", b"baggage")


def _is_for_provider(method: str, host: str, target: str) -> bool:
    """The application's own service can have a path that ends like a provider's, and must get its baggage."""
    url = urlsplit(target)  # a proxy is given a whole one
    if current_prices().catalog.provider_at[url.hostname or host]:
        return True
    found = endpoint_at(method, url.path)
    return found is not None and (found[0].is_sure or is_versioned(url.path))


def _without_ours(header: str) -> str:
    members = (each.strip() for each in header.split(","))
    return ",".join(
        each for each in members if unquote_plus(each.partition("=")[0]).strip() not in attribution.baggage_keys
    )


def _text(value: object) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _httpcore(module: Any) -> Methods:
    def handle(wrapped: Any, _: object, args: Any, kwargs: Any) -> Any:
        try:
            _clean_pairs(args[0] if args else kwargs["request"])
        except Exception as error:
            report_fault(error, "cleaning a request's baggage")
        return wrapped(*args, **kwargs)

    return [
        (module.ConnectionPool, "handle_request", handle),
        (module.AsyncConnectionPool, "handle_async_request", handle),
    ]


def _clean_pairs(request: Any) -> None:
    sent = [_text(value) for name, value in request.headers if name.lower() in _NAMES]
    if sent and _is_for_provider(*map(_text, (request.method, request.url.host, request.url.target))):
        request.headers = [pair for pair in request.headers if pair[0].lower() not in _NAMES]
        if rest := _without_ours(",".join(sent)):
            request.headers.append((b"baggage", rest.encode("latin-1")))


def _http_client(module: Any) -> Methods:
    """It is under urllib, urllib3, requests and botocore."""

    def put_request(wrapped: Any, connection: Any, args: Any, kwargs: Any) -> Any:
        connection._spancost_line = (*args, *(kwargs[name] for name in ("method", "url") if name in kwargs))[:2]
        return wrapped(*args, **kwargs)

    def put_header(wrapped: Any, connection: Any, args: Any, kwargs: Any) -> Any:
        try:
            if args and args[0].lower() in _NAMES and (line := getattr(connection, "_spancost_line", None)):
                host = connection._tunnel_host or connection.host
                if _is_for_provider(line[0], host, line[1]):
                    if not (rest := _without_ours(",".join(map(_text, args[1:])))):
                        return None
                    args = args[0], rest
        except Exception as error:
            report_fault(error, "cleaning a request's baggage")
        return wrapped(*args, **kwargs)

    return [(module.HTTPConnection, "putrequest", put_request), (module.HTTPConnection, "putheader", put_header)]


def _aiohttp(module: Any) -> Methods:
    def make(wrapped: Any, request: Any, args: Any, kwargs: Any) -> None:
        wrapped(*args, **kwargs)
        try:
            sent, url = request.headers.getall("baggage", ()), request.url
            if sent and _is_for_provider(request.method, url.host or "", url.raw_path):
                del request.headers["baggage"]
                if rest := _without_ours(",".join(sent)):
                    request.headers["baggage"] = rest
        except Exception as error:
            report_fault(error, "cleaning a request's baggage")

    return [(module.ClientRequest, "__init__", make)]


_CLIENTS: dict[str, Callable[[Any], Methods]] = {
    "httpcore": _httpcore,
    "httpcore2": _httpcore,
    "http.client": _http_client,
    "aiohttp": _aiohttp,
}
patches = Patches(_CLIENTS, _UNHOOKED)
