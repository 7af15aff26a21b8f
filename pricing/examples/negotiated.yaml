# yaml-language-server: $schema=../prices.schema.json
# Negotiated rates, a discount, and names that only your organisation knows.
version: 1
models:
  - extends: openai/gpt-4o        # all but these two rates stay as listed
    prices: {input: 2.00, output: 8.00}
adjustments:
  - provider: anthropic
    discount: 15                  # percent
aliases:
  prod-chat: openai/gpt-4o-mini   # an Azure deployment
  "arn:aws:bedrock:eu-west-1:111122223333:application-inference-profile/abc123def456": aws/eu.anthropic.claude-sonnet-4-5-20250929-v1:0
