"""Providers: their other names, their hosts, and the model names that only they use."""

import re

_SYNONYMS = {
    "aws": "bedrock awsbedrock aws-bedrock amazon-bedrock amazon bedrock-converse bedrock-runtime",
    "azure": "az azure-openai azure-ai azure-text azure-cognitive-services azure-ai-inference",
    "google": "gemini gcp-gemini gcp-gen-ai google-genai google-gla google-ai-studio google-generativeai",
    "vertex": "gcp-vertex-ai vertexai vertex-ai vertex-ai-beta google-cloud google-vertex google-vertexai "
    "google-vertex-chat google-vertex-embedding google-vertex-anthropic",
    "openai": "text-completion-openai",
    "x-ai": "xai",
    "mistral": "mistralai mistral-ai codestral text-completion-codestral",
    "cohere": "cohere-chat",
    "together": "together-ai togetherai",
    "fireworks": "fireworks-ai",
    "moonshotai": "moonshot",
    "voyageai": "voyage",
    "zhipuai": "bigmodel",
    "zai": "z-ai",
    "dashscope": "alibaba",
    "novita": "novita-ai",
    "inception": "text-completion-inception",
    "watsonx": "ibm-watsonx-ai ibm-watsonx",
    "cloudflare": "cloudflare-workers-ai workers-ai",
    "vercel-ai-gateway": "vercel gateway",
    "ollama": "ollama-chat",
    "lm-studio": "lmstudio",
    "llama-cpp": "llamacpp",
    "vllm": "hosted-vllm",
}
SYNONYMS = {name: provider for provider, names in _SYNONYMS.items() for name in names.split()}

LOCAL = frozenset({"ollama", "lm-studio", "llama-cpp", "llamafile", "vllm", "gpt4all", "localai", "lemonade"})
HOSTED_BY_LOCAL = re.compile(r"[:-]cloud$")  # Ollama runs these on its own servers, for a fee

# Many hosts speak these providers' protocols, so a client that reports one of them proves little.
PROTOCOLS = frozenset({"openai", "anthropic"})

# Gateways that charge the maker's list price, and name a model `maker/model`.
GATEWAYS = frozenset({"openrouter", "vercel-ai-gateway"})

# Resellers that charge the maker's list price where they list none of their own.
RESELLS = {
    "azure": ("openai", "anthropic", "deepseek", "x-ai", "moonshotai"),
    "google": ("anthropic",),
    "vertex": ("google", "anthropic"),
}

# A provider's second platform, which many spans do not tell from the first. Public lists are filed under the provider,
# and users' entries for it hold on the platform too. A platform's own definitions are only those that differ.
PLATFORMS = {"vertex": "google"}

# Path segments that choose an API, not a model: `bedrock/converse/...`.
ROUTES = frozenset({"converse", "invoke", "responses", "chat", "litellm", "litellm_proxy", "models"})

_DOMAINS = {
    "api.openai.com": "openai",
    "api.anthropic.com": "anthropic",
    "claude.googleapis.com": "anthropic",
    "generativelanguage.googleapis.com": "google",
    "aiplatform.googleapis.com": "vertex",
    "openai.azure.com": "azure",
    "cognitiveservices.azure.com": "azure",
    "ai.azure.com": "azure",
    "azure-api.net": "azure",
    "api.groq.com": "groq",
    "api.deepseek.com": "deepseek",
    "api.x.ai": "x-ai",
    "mistral.ai": "mistral",
    "api.cohere.ai": "cohere",
    "api.cohere.com": "cohere",
    "api.together.xyz": "together",
    "api.together.ai": "together",
    "api.fireworks.ai": "fireworks",
    "api.perplexity.ai": "perplexity",
    "api.cerebras.ai": "cerebras",
    "api.sambanova.ai": "sambanova",
    "api.deepinfra.com": "deepinfra",
    "api.novita.ai": "novita",
    "api.moonshot.ai": "moonshotai",
    "api.moonshot.cn": "moonshotai",
    "api.minimax.io": "minimax",
    "api.minimaxi.com": "minimax",
    "api.z.ai": "zai",
    "open.bigmodel.cn": "zhipuai",
    "api.voyageai.com": "voyageai",
    "api.ai21.com": "ai21",
    "api.arcee.ai": "arcee",
    "api.avian.io": "avian",
    "api.cloudflare.com": "cloudflare",
    "api.doubleword.ai": "doubleword",
    "api.githubcopilot.com": "github-copilot",
    "api.hyperbolic.xyz": "hyperbolic",
    "api.meta.ai": "meta",
    "api.quicksilverpro.io": "quicksilverpro",
    "api.scaleway.ai": "scaleway",
    "api.typesafe.ai": "typesafe",
    "inference.baseten.co": "baseten",
    "nebius.ai": "nebius",
    "nebius.com": "nebius",
    "ai.cloud.ovh.net": "ovhcloud",
    "dashscope.aliyuncs.com": "dashscope",
    "dashscope-intl.aliyuncs.com": "dashscope",
    "databricks.com": "databricks",
    "azuredatabricks.net": "databricks",
    "openrouter.ai": "openrouter",
    "ai-gateway.vercel.sh": "vercel-ai-gateway",
    "ollama.com": "ollama-cloud",
}
_HOST_PATTERNS = (
    (r"(^|\.)bedrock-runtime[\w.-]*\.amazonaws\.com(:|$)", "aws"),
    (r"^bedrock-mantle\.[\w-]+\.api\.aws(:|$)", "bedrock-mantle"),
    (r"(-aiplatform|^aiplatform\.\w+\.rep)\.googleapis\.com(:|$)", "vertex"),
    (r":11434$", "ollama"),
    (r"^(localhost|127\.0\.0\.1):1234$", "lm-studio"),
)

BEDROCK_GEOGRAPHIES = ("us", "eu", "apac", "us-gov", "jp", "au", "ca", "in")
BEDROCK_VENDORS = (
    *("anthropic", "amazon", "meta", "mistral", "cohere", "ai21", "deepseek", "openai", "qwen", "writer"),
    *("google", "minimax", "moonshot", "moonshotai", "nvidia", "xai", "zai", "twelvelabs"),
)

# Who serves a model when only its name is known.
_HOMES = (
    (rf"(({'|'.join(BEDROCK_GEOGRAPHIES)}|global)\.)?({'|'.join(BEDROCK_VENDORS)})\.|claude-.*-v\d:\d$", "aws"),
    (r"claude-.*@", "vertex"),
    (r"claude", "anthropic"),
    (r"(ft:)?(gpt-|chatgpt-|o\d|codex-|davinci|babbage)|text-embedding-(3|ada)|computer-use-|tts-1", "openai"),
    (r"gemini|text-(multilingual-)?embedding-0", "google"),
    (r"deepseek-", "deepseek"),
    (r"grok", "x-ai"),
    (r"(labs-|open-)?((mi|code|dev|magi|mini)stral|mixtral|pixtral|voxtral)", "mistral"),
    (r"command|embed-(english|multilingual|v\d)", "cohere"),
    (r"sonar|pplx-", "perplexity"),
    (r"kimi|moonshot", "moonshotai"),
    (r"minimax-", "minimax"),
    (r"glm-", "zhipuai"),
    (r"qwen[\d.]*-(max|plus|turbo|flash)", "dashscope"),
    (r"voyage-", "voyageai"),
    (r"jamba", "ai21"),
    (r"muse-", "meta"),
    (r"jev-", "typesafe"),
    (r"llama-.*-(versatile|instant)$", "groq"),
    (r"accounts/fireworks/", "fireworks"),
    (r"@cf/", "cloudflare"),
    (r"databricks-", "databricks"),
)


def canonical(name: str) -> str:
    """One spelling for a provider. `openai.responses` and `azure.ai.openai` name theirs in the first part."""
    lower = name.strip().lower()
    whole = re.sub(r"[\s_.]+", "-", lower)
    if whole in SYNONYMS:
        return SYNONYMS[whole]
    head = re.sub(r"[\s_]+", "-", lower.partition(".")[0])
    return SYNONYMS.get(head, head)


def company(name: str) -> str:
    """`canonical`, with a platform taken for its provider."""
    provider = canonical(name)
    return PLATFORMS.get(provider, provider)


def at_address(address: str) -> str | None:
    """The provider at a URL or `host:port`."""
    place = address.rpartition("://")[2].partition("/")[0].rpartition("@")[2]
    host = place.partition(":")[0]
    for domain, provider in _DOMAINS.items():
        if host == domain or host.endswith(f".{domain}"):
            return provider
    return next((provider for pattern, provider in _HOST_PATTERNS if re.search(pattern, place)), None)


def home_of(model: str) -> str | None:
    return next((provider for pattern, provider in _HOMES if re.match(pattern, model)), None)
