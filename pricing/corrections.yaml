# Changes to genai-prices' entries, made before LiteLLM's list fills the gaps. Each needs a reason.
# An entry can add `names`, remove them (`not_names`) or set `prices`. With `as_on`, it gives a platform its
# provider's prices as they stood on that day. Run `make catalog` after an edit.

- model: google/gemini-2.5-pro
  reason: The source covers these previews with a prefix match, which exact matching does not follow.
  names: [gemini-2.5-pro-preview, gemini-2.5-pro-preview-03-25, gemini-2.5-pro-preview-05-06, gemini-2.5-pro-preview-06-05]

- model: google/claude-3-5-sonnet
  reason: Vertex AI's id for the second release, which the source covers with a substring match.
  names: [claude-3-5-sonnet-v2]

- model: deepseek/deepseek-reasoner
  reason: A bare deepseek-r1 is the open-weights model at some other host. DeepSeek's API does not accept the name.
  not_names: [deepseek-r1]

- model: vertex/gemini-2.5-pro
  reason: The Gemini API reroutes this model to a cheaper one from 2026-12-01. The source notes that Vertex AI does not.
  as_on: 2026-11-30

- model: vertex/gemini-2.5-flash
  reason: The same rerouting, which for this model changes the audio and batch rates.
  as_on: 2026-11-30
