"""The worker is never told whose document it has. CELERY_BROKER_URL and CELERY_RESULT_BACKEND name its queue."""

from celery import Celery
from kombu.transport.sqlalchemy import Transport
from metering import ask

import spancost

Transport.polling_interval = 0.05  # the queue is a table, and would be looked at only once a second
app = Celery("worker")


@app.task
def summarise(model, text):
    try:
        return {"summary": ask(model, text)}
    except spancost.BudgetExceeded as error:
        return {"refused": str(error)}
