"""What each convention calls things. Within a row, an earlier name wins."""

from typing import Literal

Role = Literal["call", "wrapper", "step"]


def _usage(*names: str) -> tuple[str, ...]:
    return tuple(f"gen_ai.usage.{name}" for name in names)


COUNTS: dict[str, tuple[str, ...]] = {
    "input": (
        *_usage("input_tokens", "prompt_tokens"),
        "llm.token_count.prompt",
        "decision.token_count.input",
        "llm.usage.prompt_tokens",
        "gen_ai.response.prompt_tokens",
        "ai.usage.inputTokens",
        "ai.usage.promptTokens",
        "ai.usage.tokens",
    ),
    "output": (
        *_usage("output_tokens", "completion_tokens"),
        "llm.token_count.completion",
        "decision.token_count.output",
        "llm.usage.completion_tokens",
        "gen_ai.response.completion_tokens",
        "ai.usage.outputTokens",
        "ai.usage.completionTokens",
    ),
    "total": (*_usage("total_tokens"), "llm.token_count.total", "llm.usage.total_tokens", "ai.usage.totalTokens"),
    "cache_read": (
        *_usage("cache_read.input_tokens", "cache_read_input_tokens", "cache_read_tokens", "input_tokens.cached"),
        *_usage("input_cached_tokens", "cached_tokens", "cached_input_tokens", "input_tokens.cache_read"),
        *_usage("details.cache_read_tokens", "details.cache_read_input_tokens", "details.cached_content_tokens"),
        *_usage("details.cached_tokens", "prompt_tokens_details.cached_tokens", "input_tokens_details.cached_tokens"),
        "llm.token_count.prompt_details.cache_read",
        "llm.token_count.prompt_details.cache_input",
        "llm.token_count.prompt_details.cache",
        "ai.usage.inputTokenDetails.cacheReadTokens",
        "ai.usage.cachedInputTokens",
    ),
    "cache_write": (
        *_usage("cache_write.input_tokens", "cache_creation.input_tokens", "input_tokens.cache_write"),
        *_usage("cache_creation_input_tokens", "cache_write_input_tokens", "cache_write_tokens"),
        *_usage("cache_creation_tokens", "input_tokens.cache_creation"),
        *_usage("details.cache_write_tokens", "details.cache_creation_input_tokens"),
        "llm.token_count.prompt_details.cache_write",
        "llm.token_count.prompt_details.cache_creation",
        "ai.usage.inputTokenDetails.cacheWriteTokens",
    ),
    "cache_write_5m": (
        "anthropic.usage.cache_creation.ephemeral_5m_input_tokens",
        *_usage("cache_creation.ephemeral_5m_input_tokens"),
        "llm.token_count.prompt_details.cache_write_5m",
    ),
    "cache_write_1h": (
        "anthropic.usage.cache_creation.ephemeral_1h_input_tokens",
        *_usage("cache_creation.ephemeral_1h_input_tokens"),
        "llm.token_count.prompt_details.cache_write_1h",
    ),
    "reasoning": (
        *_usage("reasoning.output_tokens", "output_tokens.reasoning", "reasoning_tokens", "reasoning_output_tokens"),
        *_usage("details.reasoning_tokens", "details.thoughts_tokens", "experimental.reasoning_tokens"),
        *_usage("completion_tokens_details.reasoning_tokens", "output_tokens_details.reasoning_tokens"),
        "llm.token_count.completion_details.reasoning",
        "llm.usage.reasoning_tokens",
        "ai.usage.outputTokenDetails.reasoningTokens",
        "ai.usage.reasoningTokens",
    ),
    "input_audio": (
        *_usage("audio.input_tokens", "details.input_audio_tokens", "details.audio_prompt_tokens"),
        "llm.token_count.prompt_details.audio",
    ),
    "output_audio": (
        *_usage("audio.output_tokens", "details.output_audio_tokens", "details.audio_candidates_tokens"),
        "llm.token_count.completion_details.audio",
    ),
    "input_image": (
        *_usage("image.input_tokens", "details.image_prompt_tokens"),
        "llm.token_count.prompt_details.image",
    ),
    "output_image": (
        *_usage("image.output_tokens", "details.image_candidates_tokens"),
        "llm.token_count.completion_details.image",
    ),
    "cache_read_audio": _usage("audio.cache_read.input_tokens", "details.audio_cache_tokens"),
    "cache_read_image": _usage("image.cache_read.input_tokens", "details.image_cache_tokens"),
    "web_search": (
        *_usage("web_search_requests", "server_tool_use.web_search_requests", "details.web_search_requests"),
        "anthropic.usage.server_tool_use.web_search_requests",
        "llm.token_count.prompt_details.web_search",
    ),
    "file_search": _usage("file_search_requests"),
}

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

MODELS = (
    "gen_ai.response.model",
    "llm.response.model_name",
    "llm.response.model",
    "decision.response.model_name",
    "ai.response.model",
    "gen_ai.request.model",
    "llm.model_name",
    "llm.request.model_name",
    "llm.request.model",
    "embedding.model_name",
    "reranker.model_name",
    "decision.model_name",
    "decision.request.model_name",
    "ai.model.id",
)
PLACEHOLDERS = frozenset({"", "unknown", "none", "null", "n/a"})
# JSON objects that name the model when no attribute does, and the keys to try in each.
MODELS_IN_JSON = ("llm.invocation_parameters", "embedding.invocation_parameters", "metadata")
MODEL_JSON_KEYS = ("model", "model_name", "model_id", "modelId", "ls_model_name")

PROVIDERS = (
    "gen_ai.provider.name",
    "llm.provider",
    "decision.provider",
    "gen_ai.system",
    "llm.system",
    "decision.system",
    "ai.model.provider",
    "llm.vendor",
)
ADDRESSES = ("gen_ai.openai.api_base", "server.address", "url.full", "http.url", "net.peer.name")
PORT = "server.port"

RESPONSE_IDS = ("gen_ai.response.id", "ai.response.id")
SERVED_TIERS = (
    "anthropic.response.speed",
    "openai.response.service_tier",
    "gen_ai.openai.response.service_tier",
    "anthropic.response.service_tier",
    "gen_ai.response.service_tier",
    "aws.bedrock.response.service_tier",
)
STANDARD_TIERS = frozenset({"", "default", "standard", "auto", "on_demand", "traffic_type_unspecified", "unspecified"})
TIER_SYNONYMS = {"batches": "batch", "on_demand_flex": "flex", "on_demand_priority": "priority"}

# A `call` is one request to a model, a `wrapper` is an agent or workflow around calls, and a `step` is neither.
_CALLS = ("chat", "text_completion", "completion", "generate_content", "embeddings", "embedding", "rerank")
_VERCEL_CALLS = {
    "generateText": "doGenerate",
    "streamText": "doStream",
    "generateObject": "doGenerate",
    "streamObject": "doStream",
    "embed": "doEmbed",
    "embedMany": "doEmbed",
}
ROLES: dict[str, dict[str, Role]] = {
    "ai.operationId": {
        **{f"ai.{outer}": "wrapper" for outer in _VERCEL_CALLS},
        **{f"ai.{outer}.{inner}": "call" for outer, inner in _VERCEL_CALLS.items()},
        "ai.toolCall": "step",
    },
    "openinference.span.kind": {
        **dict.fromkeys(("LLM", "EMBEDDING", "DECISION"), "call"),
        **dict.fromkeys(("AGENT", "CHAIN"), "wrapper"),
        **dict.fromkeys(("TOOL", "RETRIEVER", "GUARDRAIL", "EVALUATOR", "PROMPT"), "step"),
    },
    "gen_ai.operation.name": {
        **dict.fromkeys(_CALLS, "call"),
        **dict.fromkeys(("invoke_agent", "invoke_workflow", "agent_step", "execute_event_loop_cycle"), "wrapper"),
        **dict.fromkeys(("agent", "workflow", "invoke_graph", "invoke_swarm", "execute_task"), "wrapper"),
        **dict.fromkeys(("execute_tool", "create_agent", "retrieval", "handoff"), "step"),
    },
    "traceloop.span.kind": {"agent": "wrapper", "workflow": "wrapper", "task": "wrapper", "tool": "step"},
    "llm.request.type": dict.fromkeys(_CALLS, "call"),
}

# A cost that came with the span, in USD unless it is in NANODOLLAR_COSTS.
COSTS: dict[str, tuple[str, ...]] = {
    "total": (
        "llm.cost.total",
        "estimated_total_cost",
        *_usage("cost", "total_cost", "cost.amount"),
        "gen_ai.cost.total_tokens",
        "gen_ai.cost.estimated_total",
        "gen_ai.cost.total_cost",
        "litellm.cost.total",
        "operation.cost",
    ),
    "prompt": ("llm.cost.prompt", "estimated_input_cost", *_usage("input_cost")),
    "completion": ("llm.cost.completion", "estimated_output_cost", *_usage("output_cost")),
    "prompt_details.input": ("llm.cost.prompt_details.input", "estimated_non_cached_input_cost"),
    "prompt_details.cache_read": (
        "llm.cost.prompt_details.cache_read",
        "llm.cost.prompt_details.cache_input",
        "estimated_cache_read_input_cost",
    ),
    "prompt_details.cache_write": ("llm.cost.prompt_details.cache_write", "estimated_cache_write_input_cost"),
    "completion_details.reasoning": ("llm.cost.completion_details.reasoning", "estimated_reasoning_output_cost"),
}
COST_DETAIL_PREFIXES = ("llm.cost.prompt_details.", "llm.cost.completion_details.")
NANODOLLAR_COSTS = frozenset(key for keys in COSTS.values() for key in keys if key.startswith("estimated_"))
COST_CURRENCIES = {"gen_ai.usage.cost.amount": "gen_ai.usage.cost.currency"}

FAILURE = "error.type"
