"""A real client in a loop under a budget of ten cents: it is warned, then downgraded, then blocked.

With --twice, a second instrumentation records each call too, and the amounts stay the same.
"""

import sys

import openai
from openinference.instrumentation.openai import OpenAIInstrumentor
from opentelemetry.sdk.trace import TracerProvider

import stand_in
from spancost import Budget, BudgetExceeded, CostSpanProcessor

budget = Budget(limit=0.10)
provider = TracerProvider()
provider.add_span_processor(CostSpanProcessor(budgets=[budget]))
OpenAIInstrumentor().instrument(tracer_provider=provider)
if "--twice" in sys.argv:
    from opentelemetry.instrumentation.genai.openai import OpenAIInstrumentor as SecondInstrumentor

    SecondInstrumentor().instrument(tracer_provider=provider)

with stand_in.provider() as url:
    client, last_action = openai.OpenAI(base_url=url, api_key="none"), None
    for number in range(1, 100):
        try:
            with budget.guard("gpt-4o") as decision:
                client.chat.completions.create(model=decision.model, messages=[{"role": "user", "content": "Hello"}])
        except BudgetExceeded as blocked:
            decision = blocked.decision
        if decision.action != last_action:
            print(f"call {number}: {decision.action} {decision.model} at ${decision.spent:.6f}")
        if (last_action := decision.action) == "block":
            break
