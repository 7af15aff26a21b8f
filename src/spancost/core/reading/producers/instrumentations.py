"""Producers that record the calls of a provider's client."""

from decimal import Decimal

from spancost.core.reading.apis.openai_chat import TICKS_PER_USD
from spancost.core.reading.producers.conventions import CALLS, roles
from spancost.core.reading.producers.record import (
    CACHE,
    EARLIER_ROUNDS,
    HOST,
    HOUR_CACHE,
    MEDIA,
    RESTATED,
    STEPS,
    TIER,
    TOOL_INPUT,
    TOOLS,
    Payload,
    Producer,
    Quirk,
    blind_to,
    usage,
)
from spancost.core.types import NANOS_PER_USD, Trait

ANTHROPIC_SDK = Producer(
    "Anthropic's SDK",
    scope=r"com\.anthropic\.sdk",
    counts={
        "cache_write_5m": ("anthropic.usage.cache_creation.ephemeral_5m_input_tokens",),
        "cache_write_1h": ("anthropic.usage.cache_creation.ephemeral_1h_input_tokens",),
        "web_search": ("anthropic.usage.server_tool_use.web_search_requests",),
        RESTATED: ("anthropic.usage.server_tool_use.web_fetch_requests",),
    },
    extra_step={side: (f"anthropic.usage.compaction.{side}_tokens",) for side in ("input", "output")},
    facts={
        "tier": ("anthropic.response.speed", "anthropic.response.service_tier"),
        "finish": ("anthropic.message.stop_reason",),
        "refusal": ("anthropic.message.stop_details.category",),
    },
    quirks=(Quirk(Trait.SUMS_ATTEMPTS),),
    blind_spots=blind_to(STEPS, "US-only inference", "searches"),
    helpers=r"anthropic\.messages\.count_tokens",
)
OFFICIAL = Producer(
    "OpenTelemetry's GenAI instrumentations",
    scope=r"opentelemetry\.(instrumentation\.(genai\.|(aio)?botocore|openai_v2|google_genai)|util\.genai)",
    blind_spots=(
        *blind_to(TOOLS),
        *blind_to(HOUR_CACHE, scope="anthropic|bedrock"),
        *blind_to(TOOL_INPUT, EARLIER_ROUNDS, scope="google"),
        *blind_to(CACHE, MEDIA, TIER, scope=r"openai_v2|util\.genai"),
    ),
    quirks=(Quirk(Trait.INPUT_LACKS_CACHE, scope="bedrock|botocore"),),
)
# Its packages that record calls. Anyone can publish under `opentelemetry.instrumentation`.
_TRACELOOP_PACKAGES = (
    "agno|alephalpha|anthropic|bedrock|cohere|crewai|google_generativeai|groq|haystack|langchain|litellm|llamaindex"
    "|mistralai|ollama|openai|openai_agents|replicate|sagemaker|together|transformers|vertexai|voyageai|watsonx|writer"
)
TRACELOOP = Producer(
    "Traceloop",
    scope=rf"opentelemetry\.instrumentation\.({_TRACELOOP_PACKAGES})|@traceloop/",
    counts={
        "input": ("llm.usage.prompt_tokens", "gen_ai.response.prompt_tokens"),
        "output": ("llm.usage.completion_tokens", "gen_ai.response.completion_tokens"),
        "total": ("llm.usage.total_tokens",),
        "reasoning": ("llm.usage.reasoning_tokens",),
    },
    facts={
        "provider": ("llm.vendor",),
        "stream": ("gen_ai.is_streaming", "llm.is_streaming"),
        "finish": ("gen_ai.completion.0.finish_reason",),
        "project": ("traceloop.association.properties.project",),
        "session": ("traceloop.association.properties.session_id",),
        "user": ("traceloop.association.properties.user_id",),
        "prompt": ("traceloop.prompt.key",),
        "prompt_version": ("traceloop.prompt.version",),
    },
    roles={
        "traceloop.span.kind": roles((), ("agent", "workflow", "task"), ("tool",)),
        "llm.request.type": roles(CALLS),
    },
    quirks=(
        Quirk(Trait.INPUT_LACKS_CACHE, scope=r"instrumentation\.bedrock"),
        Quirk(Trait.INPUT_LACKS_CACHE, scope="llamaindex", target="^anthropic"),
        Quirk(Trait.OUTPUT_RUNS_OVER, scope=r"instrumentation\.anthropic$"),
        Quirk(Trait.HIDES_CACHE_WRITES, scope=r"instrumentation\.openai"),
        Quirk(Trait.HINTS_AT_TOOLS, scope=r"instrumentation\.openai"),
        Quirk(Trait.INPUT_LACKS_CACHE, scope="^@traceloop/instrumentation-(anthropic|bedrock)"),
    ),
    blind_spots=(
        *blind_to(TOOLS, MEDIA),
        *blind_to(HOUR_CACHE, scope="anthropic|bedrock"),
        *blind_to(f"{TOOL_INPUT}, which is priced as reasoning", EARLIER_ROUNDS, scope="google|vertex"),
        *blind_to(CACHE, scope=r"^@traceloop/instrumentation-(?!anthropic)|mistralai"),
    ),
)
OPENLIT = Producer(
    "OpenLIT",
    scope="openlit",
    quirks=(
        Quirk(Trait.INPUT_LACKS_CACHE, scope=r"instrumentation\.(anthropic|bedrock)"),
        Quirk(Trait.OUTPUT_LACKS_REASONING, scope=r"instrumentation\.(google_ai_studio|vertexai)"),
        Quirk(Trait.ESTIMATES_BADLY),
    ),
    estimates=("gen_ai.usage.cost",),
    blind_spots=(*blind_to(TOOLS, MEDIA, HOUR_CACHE), *blind_to(EARLIER_ROUNDS, scope="google|vertex")),
)
LOGFIRE = Producer(
    "Logfire",
    scope=r"logfire\.",
    costs={"total": ("operation.cost",)},
    payloads={"gen_ai.usage.raw": Payload()},
    facts={"request": ("request_data",)},
    baggage={"session": ("session_id",), "user": ("user_id",)},  # `set_baggage` takes its keys as Python's keywords
    quirks=(Quirk(Trait.USAGE_FOLLOWS),),
    blind_spots=blind_to(TOOLS, HOST, TIER),
)
OPENINFERENCE = Producer(
    "OpenInference",
    scope=r"openinference\.|@arizeai/",
    quirks=(Quirk(Trait.MISCOUNTS, scope="cohere|claude_agent_sdk"),),  # unbilled tokens, and a placeholder output
    blind_spots=(
        *blind_to(HOST),
        *blind_to(EARLIER_ROUNDS, scope="google_genai"),
        *blind_to(CACHE, scope="autogen|smolagents|haystack|openai_agents"),
    ),
)
LAMINAR = Producer("Laminar", scope=r"lmnr\.", blind_spots=blind_to(TOOLS, HOUR_CACHE))
MISTRAL_SDK = Producer("Mistral's SDK", scope="mistralai_sdk(_tracer)?", blind_spots=blind_to(CACHE))
_TICKS = "gen_ai.usage.cost_in_usd_ticks"
XAI_SDK = Producer(
    "xAI's SDK",
    scope="xai_sdk",
    counts={
        "cache_read": usage("cached_prompt_text_tokens"),
        RESTATED: usage("prompt_text_tokens", "prompt_image_tokens"),
    },
    costs={"total": (_TICKS,)},
    cost_scales={_TICKS: Decimal(NANOS_PER_USD) / TICKS_PER_USD},
    zero_if_unknown=(_TICKS,),
    quirks=(Quirk(Trait.OUTPUT_LACKS_REASONING),),
    helpers=r"(tokenize_text|get_\w+_model) .*",
)
SPANCOST = Producer("spancost", scope="spancost$")  # its own spans, made from responses

INSTRUMENTATIONS = (
    *(ANTHROPIC_SDK, OFFICIAL, TRACELOOP, OPENLIT, LOGFIRE, OPENINFERENCE, LAMINAR, MISTRAL_SDK, XAI_SDK, SPANCOST),
)
