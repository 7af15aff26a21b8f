"""Where instrumentation libraries depart from the conventions. Supporting another is a row here and a recording."""

import re
from typing import NamedTuple


class Departure(NamedTuple):
    """`trait` holds for a span whose scope matches `scope`, and whose provider and model match `target`."""

    trait: str
    scope: str
    target: str = ""
    unless_key: str = ""  # an attribute that only versions without the departure write


INPUT_LACKS_CACHE = "input_lacks_cache"
OUTPUT_LACKS_REASONING = "output_lacks_reasoning"
SURPLUS_IS_REASONING = "surplus_is_reasoning"  # total - input - output, where no count names the reasoning
OUTPUT_RUNS_OVER = "output_runs_over"  # for a stream it adds the few tokens of the first event to the final count
INVENTS_IDS = "invents_ids"  # its response id need not be the provider's
USAGE_FOLLOWS = "usage_follows"  # a stream's request span is followed by another span that has the usage
ECHOES = "echoes"  # it repeats a call on a child span with the very same times
ENDS_EARLY = "ends_early"  # a stream's end time is when the stream was handed out, which is before its request

_VERCEL_6 = "ai.usage.inputTokenDetails.noCacheTokens"

DEPARTURES = (
    Departure(INPUT_LACKS_CACHE, r"opentelemetry\.instrumentation\.(genai\.)?bedrock"),
    Departure(INPUT_LACKS_CACHE, r"opentelemetry\.instrumentation\.(aio)?botocore"),
    Departure(INPUT_LACKS_CACHE, r"openlit\.instrumentation\.(anthropic|bedrock)"),
    Departure(INPUT_LACKS_CACHE, r"ai$", r"^(\w+\.)?anthropic|^amazon-bedrock", _VERCEL_6),
    Departure(
        INPUT_LACKS_CACHE, r"openinference\.instrumentation\.agno", r"^(anthropic|awsbedrock|vertexai|azurefoundry)\b"
    ),
    Departure(INPUT_LACKS_CACHE, r"opentelemetry\.instrumentation\.llamaindex", r"^anthropic"),
    Departure(OUTPUT_LACKS_REASONING, r"agent_framework", r"^gcp\."),
    Departure(OUTPUT_LACKS_REASONING, r"openlit\.instrumentation\.(google_ai_studio|vertexai)"),
    Departure(OUTPUT_LACKS_REASONING, r"ai$", r"^google", _VERCEL_6),
    Departure(OUTPUT_LACKS_REASONING, r"gcp\.vertex\.agent", r"gemini", "gen_ai.usage.reasoning.output_tokens"),
    Departure(SURPLUS_IS_REASONING, r"", r"gemini|grok"),
    Departure(OUTPUT_RUNS_OVER, r"opentelemetry\.instrumentation\.anthropic$"),
    Departure(INVENTS_IDS, r"litellm|ai$|gen_ai$"),
    Departure(USAGE_FOLLOWS, r"logfire\."),
    Departure(ECHOES, r"litellm"),
    Departure(ENDS_EARLY, r"openinference\.instrumentation\.llama_index"),
)

# Spans that look like model calls, but only prepare one or wrap one that has its own span: their names, by scope.
HELPERS = {
    "com.anthropic.sdk.python": re.compile(r"anthropic\.messages\.count_tokens"),
    "openinference.instrumentation.llama_index": re.compile(
        r"StructuredLLM\.\w+|\w+\.(_prepare_chat_with_tools|a?(stream_)?structured_predict|a?predict|a?stream)"
    ),
}

# Cost attributes that hold a library's own estimate, and the scopes in which they do. Elsewhere, a cost is taken
# to be the application's or its gateway's, and stands.
ESTIMATES = {"gen_ai.usage.cost": r"openlit", "operation.cost": r""}

# A gateway that writes zero when it has no price, and the attribute that marks a zero as real.
ZERO_MEANS_UNKNOWN = {"gen_ai.cost.total_cost": "litellm.cache_hit", "litellm.cost.total": "litellm.cache_hit"}

# Two different response ids prove two different calls only if the same kind of server made both.
ID_PREFIXES = ("chatcmpl-", "cmpl-", "msg_", "resp_", "gen-", "run-", "lc_run-", "aitxt-")


def traits_of(scope: str, target: str, keys: frozenset[str]) -> frozenset[str]:
    return frozenset(
        row.trait
        for row in DEPARTURES
        if re.match(row.scope, scope) and re.search(row.target, target) and row.unless_key not in keys
    )


def estimates_of(scope: str) -> frozenset[str]:
    return frozenset(key for key, pattern in ESTIMATES.items() if re.match(pattern, scope))


def is_helper(scope: str, name: str) -> bool:
    return scope in HELPERS and HELPERS[scope].fullmatch(name[:200]) is not None
