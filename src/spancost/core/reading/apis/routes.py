"""Which other requests to a provider's host may be billed. Each becomes a call with no cost, named by its route."""

import re

from spancost.core.catalog.providers import LOCAL, company

_ANYWHERE = (
    r"/(files|uploads|file[sS]earchStores|corpora|datasets)(/|:|$)",
    r"[/:](count[-_]?[tT]okens|computeTokens|input_tokens|(de)?tokenize(-text)?|estimate-token-count)$",
    r"[/:](cancel|pause|resume|archive|delete|wait)$",
    r"/(oauth2?|auth|auth_tokens|tokens?|api[-_]keys|keys|organizations?|admin|webhooks?|webhook_endpoints)(/|$)",
    r"/(check-api-key|feedback|event_logging|otel|v1/(traces|metrics|logs))(/|$)",
)
# From the paths in each provider's own SDK. They keep state, or hand out keys. What is stored is billed by the day.
_FREE = {
    "openai": (
        r"/(moderations|assistants|conversations|containers|skills|vaults|projects|chatkit)(/|$)",
        r"/vector_stores(?!.*/search$)",
        r"/threads(/(?!runs)[^/]+(/messages(/[^/]+)?)?)?$",
        r"/(agents|evals)(/[^/]+)?$|/agents/(environments|\w+_stores)/|/chat/completions/[^/]+$",
        r"/realtime/.*(sessions|client_secrets)$|/(hangup|refer|reject)$|/graders/validate$|/voice_consents",
    ),
    "anthropic": (
        r"/v1/(agents|environments|memory_stores|skills|tunnels|user_profiles|vaults|compliance)(/|$)",
        r"/v1/sessions/[^/]+(/resources.*)?$",
    ),
    "mistral": (r"/v1/(libraries|agents(?!/completions))(/|$)",),
    "x-ai": (r"/batches/[^/]+/requests$",),  # the batch is listed, and its results are billed
    "aws": (r"^/(sessions|tags)/|/stop$|document-acl$|/content$",),
    "google": (r"/(permissions|ragCorpora|ragFiles)(/|:|$)",),
}
_FREE["azure"] = _FREE["openai"]
# Hosts that serve much else, and what a path to a model has there.
_SHARED_HOSTS = {
    "azure": r"^/(openai|anthropic|models|voice-live|providers)/",
    "cloudflare": r"/ai/",
    "databricks": r"/serving-endpoints/.*invocations",
    "modal": r"^/v1/",
    "nebius": r"^/v1/",
    "oci": r"^/20231130/actions/",  # Generative AI's version
    "snowflake": r"/cortex/",
    "transcribe": r"^/stream",
    "vertex": r"/publishers/|/endpoints/.*:|/(batchPrediction|tuning)Jobs$|:(stream)?[qQ]uery$|^/ws/",
    "volcengine": r"^/api/v3/",
    "watsonx": r"^/ml/v1/(text|deployments/.*/text)/",
    "zoom-ai": r"/aiservices/",
}
_WORD = re.compile(r"[a-z]{1,20}([-_.][a-z]{1,20}){0,5}|[a-z]+([A-Z][a-z]+){1,4}|v\d{1,2}([a-z]+\d?)?")
_NAMED_BY_USERS = frozenset(("projects", "accounts", "deployments", "users", "serving-endpoints"))
_MAX_PARTS = 12


def may_be_billed(provider: str, path: str) -> bool:
    path = path.rstrip("/")
    if not provider or provider in LOCAL or not re.search(_SHARED_HOSTS.get(provider, ""), path):
        return False
    return not any(re.search(pattern, path) for pattern in (*_ANYWHERE, *_FREE.get(company(provider), ())))


def route_of(path: str) -> str:
    """With `{id}` for whatever is not a plain word, so that a route is few and holds no secret."""
    parts: list[str] = []
    for part in filter(None, path.split("/")[:_MAX_PARTS]):
        name, _, verb = part.rpartition(":") if _WORD.fullmatch(part.rpartition(":")[2]) else ("", "", part)
        before, named = parts[-1] if parts else "", name or verb
        is_id = before in _NAMED_BY_USERS or not _WORD.fullmatch(named) or _is_one_of(before, named)
        parts.append(("{id}" if is_id else named) + f":{verb}" * bool(name))
    return "/" + "/".join(parts)


def _is_one_of(collection: str, name: str) -> bool:
    """As `thread_abc` is of `threads`."""
    prefix, mark, _ = name.replace("-", "_").partition("_")
    return bool(mark) and collection.endswith("s") and prefix[:1] == collection[:1]


def is_versioned(path: str) -> bool:
    """As providers' paths are, and as many of an application's own are not."""
    return re.search(r"/v\d|/chat/completions", path) is not None
