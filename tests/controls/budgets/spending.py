from spancost import attribute_to
from tests.support import App


class Tenants(App):
    def __init__(self, *budgets, **options):
        super().__init__(budgets=budgets, **{"carry": ["tenant", "plan"]} | options)

    def spend(self, usd, tenant=None, **more):
        with attribute_to(attributes={"tenant": tenant, **more}):
            self.call_now({"llm.cost.total": usd})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.provider.shutdown()


def asked(budget, tenant, **call):
    return budget.check("gpt-4o", attributes={"tenant": tenant}, **call)
