"""The API knows the tenant by its key. It reads no baggage from outside, which anyone could forge."""

from typing import Annotated

from fastapi import Body, FastAPI, Header, HTTPException
from metering import ask
from worker import summarise

import spancost

TENANTS = {"key-1": "acme", "key-2": "globex", "key-3": "initech"}
app = FastAPI()


@app.post("/documents")
def add_document(x_api_key: Annotated[str, Header()], text: Annotated[str, Body(embed=True)], model: str = "gpt-4o"):
    if x_api_key not in TENANTS:
        raise HTTPException(401)
    with spancost.attribute_to(attributes={"tenant": TENANTS[x_api_key]}):
        try:
            title = ask("gpt-4o-mini", text[:200])
        except spancost.BudgetExceeded as error:
            raise HTTPException(402, str(error)) from None
        result = summarise.delay(model, text).get(timeout=60, interval=0.05)
    if "refused" in result:
        raise HTTPException(402, result["refused"])
    return {"title": title, **result}
