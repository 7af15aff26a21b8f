"""LiteLLM makes a stream's span on a logging thread, which has nothing of the caller's context.

Only the owner is handed over. With the caller's span too, LiteLLM would write to that one, which may have ended.
"""

from contextlib import AbstractContextManager, nullcontext
from inspect import iscoroutinefunction
from typing import Any

from opentelemetry import trace

from spancost.core import attribution
from spancost.core.attribution import Given
from spancost.integrations.sdk import live
from spancost.support.logs import report_fault
from spancost.support.patches import Methods, Patches

_HANDLERS = ("success_handler", "stream_end_success_handler", "failure_handler")
_UNHOOKED = "The streams of %s %s can lose their owner: %s"


def _methods(module: Any) -> Methods:
    own = vars(kind := module.Logging)
    names = [name for each in _HANDLERS for name in (each, f"async_{each}") if name in own]
    handlers = [(kind, name, _handle_async if iscoroutinefunction(own[name]) else _handle) for name in names]
    return [(kind, "__init__", _begin), *handlers]


def _begin(wrapped: Any, logging: Any, args: Any, kwargs: Any) -> Any:
    try:
        owner, baggage, inherited = attribution.given() or Given({})
        if (span := trace.get_current_span().get_span_context()).is_valid:
            for each in list(live.integrations.values()):
                inherited = each.pipeline.counter.named_above((span.trace_id, span.span_id)) or inherited
        logging._spancost_given = Given(owner, baggage and dict(baggage), inherited)
    except Exception as error:
        report_fault(error, "noting the owner of LiteLLM's call")
    return wrapped(*args, **kwargs)


def _handle(wrapped: Any, logging: Any, args: Any, kwargs: Any) -> Any:
    with _as_its_caller(logging):
        return wrapped(*args, **kwargs)


async def _handle_async(wrapped: Any, logging: Any, args: Any, kwargs: Any) -> Any:
    with _as_its_caller(logging):
        return await wrapped(*args, **kwargs)


def _as_its_caller(logging: Any) -> AbstractContextManager[None]:
    given = getattr(logging, "_spancost_given", None)
    return attribution.resumed(given) if given and any(given) else nullcontext()


patches = Patches({"litellm.litellm_core_utils.litellm_logging": _methods}, _UNHOOKED)
