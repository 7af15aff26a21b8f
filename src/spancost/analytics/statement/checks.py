"""What the operator should know before a statement goes out."""

from typing import Any

from spancost.analytics.report.selection import PRICED, Selection
from spancost.analytics.report.sums import numbers
from spancost.core.catalog.doubts import problem_of, remedy_of
from spancost.core.types import NANOS_PER_USD
from spancost.support.display import counted, usd

_NAMED = 3
# For each kind: which calls, and the key that tells them apart.
_KINDS = {
    "unpriced": ("gaps > 0 OR (cost_nanos IS NULL AND reserved_nanos > 0)", "unpriced"),
    "estimated": (f"{PRICED} AND estimated = 1", ""),
    "doubted": (f"{PRICED} AND doubts != ''", "doubt"),
    "sampled": ("sampling_threshold > 0", ""),
}


def findings(selection: Selection, key: str) -> list[dict[str, Any]]:
    """With the accounts that have most of each. A call with several doubts is under each of them."""
    account, found = selection.key(key), list[dict[str, Any]]()
    for kind, (test, apart) in _KINDS.items():
        cause = selection.key(apart) if apart else "''"
        calls = f"(SELECT * FROM {selection.shown} WHERE {test})"
        listed = [each for (each,) in selection.rows(f"SELECT DISTINCT {cause} FROM {calls}")]
        for code in sorted({code for each in listed for code in each.split(",")}):
            having = f"{calls} WHERE {selection.among(cause, [each for each in listed if code in each.split(',')])}"
            sums = f"sum(calls), sum(nanos), sum(estimate_nanos), count(DISTINCT {account})"
            count, nanos, estimate, accounts = numbers(selection.totals(f"SELECT {sums} FROM {having}"))
            most = (
                f"SELECT {account} AS label FROM {having} GROUP BY label ORDER BY count(*) DESC, label LIMIT {_NAMED}"
            )
            found.append(
                {"kind": kind, "cause": code, "calls": count, "cost_usd": nanos / NANOS_PER_USD}
                | {"estimate_usd": estimate / NANOS_PER_USD, "accounts": accounts}
                | {"first_accounts": [name for (name,) in selection.rows(most)]}
            )
    return found


def in_words(finding: dict[str, Any]) -> str:
    calls, cost, cause = counted(finding["calls"], "call"), usd(finding["cost_usd"]), finding["cause"]
    names = ", ".join(repr(name) if name else "no account" for name in finding["first_accounts"])
    whose = names + f" and {finding['accounts'] - _NAMED:,} more" * (finding["accounts"] > _NAMED)
    estimate = f", and may have cost {usd(finding['estimate_usd'])}" * bool(finding["estimate_usd"])
    remedy = f"To fix it, {remedy_of(cause)}."
    return {
        "unpriced": f"unpriced ({cause}): {calls}, of {whose}. They are in no charge{estimate}.",
        "estimated": f"estimated: {calls} for {cost}, of {whose}. Their counts are ours, and not the provider's.",
        "doubted": f"doubted ({cause}): {calls} for {cost}, of {whose}: {problem_of(cause)}. {remedy}",
        "sampled": f"sampled: {calls} for {cost}, of {whose}. Calls like them were not recorded, and are in no charge.",
    }[finding["kind"]]
