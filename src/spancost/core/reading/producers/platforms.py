"""Producers that are the SDKs of tracing platforms. Each keeps the usage in JSON of its own."""

from spancost.core.reading.producers.conventions import roles
from spancost.core.reading.producers.record import (
    CACHE,
    HOST,
    SUM,
    TOOLS,
    Payload,
    Producer,
    Quirk,
    Rewrite,
    Shape,
    blind_to,
)
from spancost.core.types import Trait

_LANGFUSE_USAGE = {
    "input": "input",
    "output": "output",
    **dict.fromkeys(("cache_read_input_tokens", "input_cache_read", "input_cached_tokens"), "cache_read"),
    **dict.fromkeys(("cache_creation_input_tokens", "input_cache_creation", "input_cache_write_tokens"), "cache_write"),
    **dict.fromkeys(("cache_creation_ephemeral_1h_input_tokens", "input_ephemeral_1h_input_tokens"), "cache_write_1h"),
    **dict.fromkeys(("output_reasoning", "output_reasoning_tokens"), "reasoning"),
    **{f"{side}_audio{ending}": f"{side}_audio" for side in ("input", "output") for ending in ("", "_tokens")},
}
_LANGFUSE_RESTATED = (
    *("total", "cache_creation_ephemeral_5m_input_tokens", "input_ephemeral_5m_input_tokens"),
    *("input_text_tokens", "output_text_tokens"),
    *("output_accepted_prediction_tokens", "output_rejected_prediction_tokens"),
)
_COSTS = "langfuse.observation.cost_details"
LANGFUSE = Producer(
    "Langfuse",
    scope="langfuse-sdk",
    facts={
        "request_model": ("langfuse.observation.model.name",),
        "request": ("langfuse.observation.model.parameters",),
        "session": ("langfuse.session.id",),
        "user": ("langfuse.user.id",),
        "prompt": ("langfuse.observation.prompt.name",),
        "prompt_version": ("langfuse.observation.prompt.version",),
    },
    baggage={  # as `propagate_attributes(as_baggage=True)` of langfuse 5.3 names them
        "session": ("langfuse_session_id",),
        "user": ("langfuse_user_id",),
        "prompt": ("langfuse_prompt_name",),
        "prompt_version": ("langfuse_prompt_version",),
        "carried": ("langfuse_metadata_",),
    },
    roles={"langfuse.observation.type": roles(("generation", "embedding"), ("agent", "chain"), ("tool", "retriever"))},
    payloads={
        "langfuse.observation.usage_details": Payload(
            proves_call=True, shape=Shape(_LANGFUSE_USAGE, is_disjoint=True, not_billed=_LANGFUSE_RESTATED)
        )
    },
    rewrites=(Rewrite(names={"gen_ai.usage.total_cost": ((_COSTS, "total"), (_COSTS, SUM))}),),
    blind_spots=blind_to(TOOLS, HOST),
)
_MLFLOW_USAGE = {
    "input_tokens": "input",
    "output_tokens": "output",
    "total_tokens": "total",
    "cache_read_input_tokens": "cache_read",
    "cache_creation_input_tokens": "cache_write",
    "cache_creation_input_tokens_above_1hr": "cache_write_1h",
}
MLFLOW = Producer(
    "MLflow",  # each of its values is JSON, so a name has quotes around it
    scope=r"mlflow\.",
    facts={"request_model": ("mlflow.llm.model",), "provider": ("mlflow.llm.provider",)},
    roles={"mlflow.spanType": roles(('"LLM"', '"CHAT_MODEL"', '"EMBEDDING"'), ('"AGENT"', '"CHAIN"'), ('"TOOL"',))},
    payloads={
        "mlflow.chat.tokenUsage": Payload((), proves_call=True, shape=Shape(_MLFLOW_USAGE)),
        "mlflow.spanOutputs": Payload(((), ("llm_output",)), needs_usage=True),
    },
    blind_spots=blind_to(HOST, CACHE),  # only its gen_ai.* export, which has no JSON, lacks the cache
)
LANGSMITH = Producer(
    "LangSmith",
    scope="langsmith",
    facts={"session": ("langsmith.metadata.session_id", "langsmith.metadata.thread_id")},
    roles={"langsmith.span.kind": roles(("llm", "embedding"), ("chain",), ("tool", "retriever", "prompt", "parser"))},
    payloads={"langsmith.metadata.usage_metadata": Payload()},
    quirks=(Quirk(Trait.ENDS_BEFORE_CHILDREN),),
    blind_spots=blind_to(TOOLS, HOST),
)
WEAVE = Producer("Weave", scope=r"weave\.", blind_spots=blind_to(TOOLS))

PLATFORMS = (LANGFUSE, MLFLOW, LANGSMITH, WEAVE)
