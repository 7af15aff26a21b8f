"""The codes of `spancost.doubt`: what each means, and what to do about it."""

from collections.abc import Iterable
from typing import NamedTuple

from spancost.core.types import PENDING, UNKNOWN_API, Doubt

_READ = "set read_responses=True"
_ADD = "add it to a price file"


class Meaning(NamedTuple):
    problem: str  # with a place for the doubt's detail
    remedy: str
    is_gap: bool = False  # one record lacks something, which another record of the call can have
    detail: str = ""  # what stands in that place for many calls together


DOUBTS = {
    "unexplained_tokens": Meaning("{} tokens of the stated total are in no count", _READ, True, detail="some"),
    "unknown_usage": Meaning(
        "{} is not understood, and may be billed", "state the cost in llm.cost.total", detail="a count"
    ),
    "uncounted": Meaning("the response does not count {}", "compare with the bill", detail="something that is billed"),
    "cache_lifetime": Meaning(
        "the cache is priced from now until it expires, and costs less if it is deleted or was paid for already",
        "compare with the bill",
    ),
    UNKNOWN_API: Meaning(
        "{} is not an API that we can read, and may be billed", "compare with the bill", True, detail="the route"
    ),
    PENDING: Meaning("the job had not finished, or its results were not read", "read or import its results"),
    "no_cache_count": Meaning(
        "the prompt is long enough to be cached, and the span has no count of cache {}",
        _READ,
        True,
        detail="reads or writes",
    ),
    "no_media_split": Meaning("the span does not tell {} tokens from text", _READ, True, detail="audio or image"),
    "unknown_rate": Meaning("no rate is known for {}, so the cost may be too low", _ADD, detail="a part of the usage"),
    "unknown_tier": Meaning(
        "no rates are known for the served tier {}, so the standard ones are used", _ADD, detail="of the call"
    ),
    "unreported_tier": Meaning(
        "the tier {} was requested, and the span does not say what was served", _READ, True, detail="of the call"
    ),
    "unseen_tier": Meaning(
        "the rates depend on the request's {}, which the span does not show", _READ, True, detail="settings"
    ),
    "cut_off": Meaning("the response was cut off before its final usage", "read each stream to its end", True),
    "unknown_host": Meaning(
        "{} is not known to us, so the maker's rates are used", "add it to a price file's hosts", detail="the host"
    ),
    "unknown_route": Meaning(
        "OpenRouter's bill depends on the route and on its tools, and is not on the span", _READ, True
    ),
    "hosted_tool": Meaning("the response seems to have used a hosted tool, which the span does not count", _READ, True),
    "mixed_models": Meaning(
        "the counts may include an attempt by {}, at other rates", _READ, True, detail="another model"
    ),
    "summed_prompts": Meaning(
        "the input may be a sum over a hosted tool's rounds, and only a single prompt gets the long-context rate",
        "compare with the bill",
    ),
    "unreliable_counts": Meaning("this instrumentation's counts are not the billed ones", _READ, True),
    "unread_response": Meaning(
        "{} is over the size limit, and was not searched for billed facts", _READ, True, detail="an attribute"
    ),
    "stale_response": Meaning(
        "{} is another step's, so this one's cache writes are not known", _READ, True, detail="the response on the span"
    ),
    "overcharged": Meaning("this record shows that the call's first span got ${} too much", _READ, detail="an amount"),
    "stated_zero": Meaning(
        "the span came with a cost of 0, which can mean that its producer has no price. At ours it is ${}",
        "give that producer the model's price",
        detail="more",
    ),
    "other_estimate": Meaning(
        "the producer's own price list gives {}",
        "compare with the bill, and correct that list or ours",
        detail="another cost",
    ),
    "late_spans": Meaning("spans of this trace may end after its root, and are not in its total", "sum the spans"),
}


def note_on(doubts: Iterable[Doubt]) -> str:
    return "; ".join(f"{DOUBTS[code].problem.format(detail)}: {DOUBTS[code].remedy}" for code, detail in doubts)


def problem_of(code: str) -> str:
    """Without one call's detail. A ledger can have a code of a later release."""
    if (meaning := DOUBTS.get(code)) is None:
        return code
    return meaning.problem.replace("${}", "{}").format(meaning.detail)


def remedy_of(code: str) -> str:
    return DOUBTS[code].remedy if code in DOUBTS else "upgrade spancost"
