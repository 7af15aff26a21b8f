"""The producers' attribute names, merged into one table for each fact. The conventions' names win."""

from collections.abc import Iterable
from decimal import Decimal

from spancost.core.reading.producers.conventions import CONVENTIONS
from spancost.core.reading.producers.frameworks import VERCEL
from spancost.core.reading.producers.known import PRODUCERS
from spancost.core.reading.producers.record import RESTATED, Names
from spancost.core.types import OWNER_KEYS

_ALL = (CONVENTIONS, *PRODUCERS)


def _merged(tables: Iterable[Names]) -> dict[str, tuple[str, ...]]:
    merged: dict[str, tuple[str, ...]] = {}
    for table in tables:
        merged |= {fact: (*merged.get(fact, ()), *keys) for fact, keys in table.items()}
    return merged


COUNTS = _merged(each.counts for each in _ALL)
RESTATED_COUNTS = COUNTS.pop(RESTATED)
EXTRA_STEP = _merged(each.extra_step for each in _ALL)
INHERITED_KEYS = frozenset(each.model_above for each in _ALL if each.model_above)
BARE_MARKERS = tuple(each.bare.marker for each in _ALL if each.bare)
COSTS = _merged(each.costs for each in _ALL)
_FACTS = _merged(each.facts for each in _ALL)
MODELS = _FACTS["response_model"] + _FACTS["request_model"]
PROVIDERS, ADDRESSES, RESPONSE_IDS, SERVED_TIERS = (
    _FACTS[key] for key in ("provider", "address", "response_id", "tier")
)
REQUESTED_TIERS, REQUESTS, STREAMS, FINISHES, REFUSALS = (
    _FACTS[key] for key in ("requested_tier", "request", "stream", "finish", "refusal")
)
OWNERS = {field: _FACTS[field] + _FACTS.get(f"{field}_id", ()) for field in OWNER_KEYS}
BAGGAGE = _merged(each.baggage for each in _ALL)
# Vercel's wrappers also carry a call's `gen_ai.operation.name`, and a producer's own JSON is surer than `output.value`.
ROLES = {key: roles for each in (VERCEL, *_ALL) for key, roles in each.roles.items()}
PAYLOADS = {key: payload for each in (*PRODUCERS, CONVENTIONS) for key, payload in each.payloads.items()}
ROUTED_MODELS, ALIASES, CACHE_HITS = (_FACTS[key] for key in ("routed_model", "alias", "cache_hit"))
ZERO_IF_UNKNOWN = frozenset(key for each in _ALL for key in each.zero_if_unknown)
# JSON that can hold a cost. A span with one of these may be a call, though none of its attributes says so.
COST_HOLDERS = frozenset(
    str(path[0])
    for rewrite in (rewrite for each in _ALL for rewrite in each.rewrites)
    for key in COSTS["total"]
    for path in rewrite.names.get(key, ())
)
VERSION_KEYS = frozenset(key for each in _ALL for quirk in each.quirks if (key := quirk.unless_key or quirk.if_key))

PORT, FAILURE, OPERATION = "server.port", "error.type", "gen_ai.operation.name"
PARAMETERS_JSON = "llm.invocation_parameters"
REQUEST_JSON, OUTPUT_MESSAGES = "input.value", "gen_ai.output.messages"
USAGE_PREFIXES = ("gen_ai.usage.", "llm.token_count.", "llm.usage.", "ai.usage.", "anthropic.usage.", "spancost.usage.")
PLACEHOLDERS = frozenset({"", "unknown", "none", "null", "n/a"})
# JSON objects that name the model when no attribute does, and the keys to try in each.
MODELS_IN_JSON = (PARAMETERS_JSON, "embedding.invocation_parameters", "metadata")
MODEL_JSON_KEYS = ("model", "model_name", "model_id", "modelId", "ls_model_name")
COST_DETAIL_PREFIXES = ("llm.cost.prompt_details.", "llm.cost.completion_details.")
NANODOLLAR_COSTS = frozenset(key for keys in COSTS.values() for key in keys if key.startswith("estimated_"))
COST_SCALES = dict.fromkeys(NANODOLLAR_COSTS, Decimal(1)) | {
    key: scale for each in _ALL for key, scale in each.cost_scales.items()
}
COST_CURRENCIES = {"gen_ai.usage.cost.amount": "gen_ai.usage.cost.currency"}

# Any other token type: (text before the type, text after it, side).
CUSTOM_COUNTS = (
    ("llm.token_count.prompt_details.", "", "input"),
    ("llm.token_count.completion_details.", "", "output"),
    ("gen_ai.usage.input_tokens.", "", "input"),
    ("gen_ai.usage.output_tokens.", "", "output"),
    ("gen_ai.usage.", ".input_tokens", "input"),
    ("gen_ai.usage.", ".output_tokens", "output"),
)
# Names that have the shape of a custom type, but restate the plain tokens or clash with one of our own details.
NOT_CUSTOM = frozenset(
    {"text", "input", "output", "total", "uncached", "no_cache", "non_cached", "reasoning", "request", "file_search"}
)
