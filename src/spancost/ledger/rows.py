"""A call as the ledger stores it and the report reads it. It has no text of any prompt or completion."""

import json
import time
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from spancost.core.pricing import line_items
from spancost.core.pricing.arithmetic import amount_of
from spancost.core.pricing.parts import cost_by_type
from spancost.core.pricing.presuming import beyond_cost
from spancost.core.reading.producers.known import has_trait, producer_of
from spancost.core.types import OWNER_KEYS, PRICED, Amount, Call, Cost, Rates, Record, Span, SpanKey, Trait, Usage
from spancost.ledger.call_facts import facts_of, host_of
from spancost.support.span_values import as_text

Ids = tuple[str, str]  # of the trace and the span, in hex

NEVER = 2**63 - 1  # the latest time that can be stored
_SETTLING_NS = 90 * 10**9  # longer than a provisional row waits for its span
_OWN_KEYS = frozenset(OWNER_KEYS.values())
compact = json.JSONEncoder(separators=(",", ":")).encode


class Row(NamedTuple):
    """The fields are the ledger's columns, so a change here is a change of its format."""

    trace_id: str
    span_id: str
    start_ns: int
    duration_ns: int
    project: str
    agent: str
    session: str
    user: str
    prompt: str
    prompt_version: str
    attributes: str  # JSON: the carried ones
    provider: str
    model: str
    reported_model: str
    price_tier: str
    service_tier: str
    status: str
    source: str
    estimated: bool
    failed: bool
    calls: int  # 0 for a tool's fee, and for what a later record adds to a call
    input_tokens: int
    output_tokens: int
    usage: str  # JSON: counts, where input and output include their parts
    cost_nanos: int | None
    costs: str  # JSON: nanodollars by token type
    cache_saved_nanos: int
    context_window: int | None
    system_characters: int | None
    # Since format 2.
    response_id: str = ""
    place: str = ""  # where it ran, if that can cost more
    steps: str = ""  # JSON, if there are any: the model, or null for the row's own, and the usage of each
    doubts: str = ""  # codes, with commas between them
    # Since format 3.
    span_name: str = ""
    host: str = ""
    call_facts: str = ""  # JSON: whatever else pricing needs
    line_items: str = ""  # JSON
    revision: int = 0  # how often the call's record has been replaced
    # Beyond `cost_nanos`, for a call that never said what it cost:
    estimate_nanos: int = 0
    reserved_nanos: int = 0  # the most that it can be
    gateway: str = ""  # its name, if the row is a gateway's record of the call
    sampling_threshold: int = 0  # of its trace, if calls like it are here only as a sample
    stage: str = ""  # if it is booked by its response's id
    job: str = ""  # for a line of a batch, that batch or its file. For a pending batch, its file.


def columns_sql(stored: Collection[str] = Row._fields) -> str:
    """A row's fields, from a ledger that has only some of them."""
    return ", ".join(
        f'"{name}"' if name in stored else f"{Row._field_defaults[name]!r} AS {name}" for name in Row._fields
    )


COLUMNS_SQL = columns_sql()


class RowKey(NamedTuple):
    trace_id: str
    span_id: str
    start_ns: int  # a part of ClickHouse's key


class RowChange(NamedTuple):
    row: Row | None
    outdated: tuple[RowKey, ...] = ()  # the rows whose place it takes, if they are stored
    is_own: bool = True  # the writer's budgets have counted it


class Restriction(NamedTuple):
    """A row of the ledger's table of them."""

    scope: str  # project, agent, user, or a carried attribute
    name: str
    kind: str  # suspend, downgrade or limit
    tiers: str  # for a limit, with commas between them
    rule: str
    until_ns: int


def settled_ns() -> int:
    """A row becomes visible some time after its writer's clock stamped it. Those from before this time should be."""
    return time.time_ns() - _SETTLING_NS


def ids_of(key: SpanKey) -> Ids:
    return f"{key[0]:032x}", f"{key[1]:016x}"


def key_of(span: Span) -> RowKey:
    return RowKey(*ids_of(span.key), min(max(span.start, 0), NEVER))


def row_of(record: Record) -> Row:
    span, call, usage, owner = record.span, record.call, record.usage, record.owner
    project, agent, session, user, prompt, version = (storable(owner.get(key, "")) for key in OWNER_KEYS.values())
    return Row(
        *key_of(span),
        duration_ns=min(max(span.end - span.start, 0), NEVER),
        project=project,
        agent=agent,
        session=session,
        user=user,
        prompt=prompt,
        prompt_version=version,
        attributes=attributes_text({key: value for key, value in owner.items() if key not in _OWN_KEYS}),
        reported_model=storable(next(iter(call.target.models), "")),
        service_tier=storable(call.service_tier),
        failed=span.failed,
        calls=int(record.is_call),
        system_characters=record.system_characters,
        revision=record.revision,
        response_id=storable(call.response_id),
        span_name=storable(as_text(span.name)),
        sampling_threshold=span.sampling_threshold,
        gateway=producer_of[span.scope].name if has_trait[span.scope, Trait.IS_GATEWAY] else "",
        stage=call.result.stage if call.result else "",
        job=storable(call.result.job) if call.result else "",
        host=storable(host_of(call.target.address)),
        call_facts=compact(facts_of(call, usage)) if record.is_call else "",
        **cost_columns(call, record.cost, usage),
    )


def cost_columns(call: Call, cost: Cost, usage: Usage) -> dict[str, Any]:
    """Those that depend on the prices."""
    # Whoever priced the span earlier may have found another definition.
    model = cost.model if cost.model and cost.model.name == cost.model_name else None
    rates = model.rates(call.time, usage.get("input", 0), call.service_tier) if model and cost.amount else None
    likely, most = beyond_cost(call, cost)
    return {
        "estimate_nanos": likely,
        "reserved_nanos": most,
        "provider": storable(cost.provider),
        "model": storable(cost.model_name),
        "price_tier": storable(cost.tier),
        "status": cost.status,
        "source": cost.source if cost.amount else "",
        "estimated": cost.estimated,
        "input_tokens": usage.get("input", 0),
        "output_tokens": usage.get("output", 0),
        "usage": compact(usage),
        "cost_nanos": cost.amount.total if cost.amount else None,
        "costs": _costs_text(cost.amount) if cost.amount else "{}",
        "cache_saved_nanos": _saved_by_cache(usage, rates) if rates and cost.status == PRICED else 0,
        "context_window": model.context_window if model else None,
        "place": (cost.model.region if cost.model else "") or call.target.region,
        "steps": compact([(step.model and step.model.name, step.usage) for step in cost.steps]) if cost.steps else "",
        "doubts": ",".join(dict.fromkeys(code for code, _ in cost.doubts)),
        "line_items": compact(line_items.listed(cost)),
    }


def attributes_text(carried: Mapping[str, str]) -> str:
    return compact({storable(key): storable(value) for key, value in carried.items()})


def _costs_text(amount: Amount) -> str:
    """The prompt's types come first, in whichever order the span had its counts."""
    details = dict(sorted(amount.details.items(), key=lambda detail: not detail[0].startswith("prompt")))
    return compact(cost_by_type(amount.replace(details=details)))


def _saved_by_cache(usage: Usage, rates: Rates) -> int:
    """Against the same call with no cache. It is negative for a call that only paid to write."""
    if "cache_read" not in usage and "cache_write" not in usage:
        return 0
    uncached = {name: count for name, count in usage.items() if not name.startswith("cache_")}
    return amount_of(uncached, rates).total - amount_of(usage, rates).total


def storable(text: str) -> str:
    """PostgreSQL takes no NUL, and no database takes half of a surrogate pair."""
    return (
        text
        if text.isascii() and "\0" not in text
        else text.replace("\0", "\ufffd").encode("utf-8", "replace").decode()
    )
