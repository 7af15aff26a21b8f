"""The report's figures in words, for the terminal and the page alike. All text here is plain, never markup."""

from collections import Counter
from datetime import datetime
from typing import Any

from spancost.analytics.report.cells import Tokens
from spancost.analytics.report.query import TOKEN_TYPE
from spancost.support.display import counted, usd

Document = dict[str, Any]

EMPTY = "The sources have no LLM calls that pass the filters, so there is nothing to report."
_TITLES = {TOKEN_TYPE: "token type", "prompt_version": "prompt version", "tier": "price tier"}


def is_empty(report: Document) -> bool:
    return report["first_call"] is None


def scope(report: Document) -> str:
    filters = [f"{key} = {' or '.join(map(str, values))}" for key, values in report["filters"].items()]
    start, end = report["since"] or report["first_call"], report["until"] or report["last_call"]
    period = " ".join(f"{word} {minute(at)}" for word, at in (("From", start), ("to", end)) if at)
    return ", ".join(filter(None, (period, f"times in {report['timezone']}", *filters)))


def headlines(report: Document) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark."""
    cache, tokens = report["cache"], report["input_tokens"] + report["output_tokens"]
    gaps, estimated = report["unpriced_calls"], report["estimated"]
    per_output = report["usd_per_1k_output_tokens"]
    total = known(report, "total_usd")
    return [
        ("Total cost", usd(total), "" if total is None else _change(report, "cost")),
        *([_scaled(report["sample"])] if report["sample"] else ()),
        ("Tokens", Tokens(tokens), _change(report, "tokens")),
        (
            "Calls",
            f"{report['calls']:,}",
            f"{gaps:,} unpriced, and not in the total" if gaps else "none is missing a price",
        ),
        (
            "Cost per call",
            usd(report["usd_per_call"]),
            f"{usd(per_output)} per 1,000 output tokens" if per_output else "",
        ),
        (
            "Saved by caching",
            usd(None if total is None and cache["read_tokens"] else cache["saved_usd"]),
            f"{share(cache['read_tokens'], report['input_tokens'])} of input was cached",
        ),
        (
            "Doubted",
            usd(report["doubted"]["cost_usd"]),
            f"of the total, in {count(report['doubted']['calls'], 'call')}"
            + f"; {usd(estimated['cost_usd'])} is estimated, in {estimated['calls']:,}" * bool(estimated["calls"]),
        ),
    ]


def _scaled(sample: Document) -> tuple[str, str, str]:
    rates = " to ".join(dict.fromkeys(f"{100 * sample[key]:.3g}%" for key in ("lowest_rate", "highest_rate")))
    return (
        "Scaled estimate",
        usd(sample["scaled_total_usd"]),
        f"for about {count(sample['scaled_calls'], 'call')}; the other figures are of a sample of {rates}",
    )


def _change(report: Document, measure: str) -> str:
    if (comparison := report["comparison"]) is None:
        return "nothing earlier to compare with"
    now, before = (comparison[each]["name"] for each in ("current", "previous"))
    if (ratio := comparison[f"{measure}_change"]) is None:
        return f"nothing in {before} to compare with"
    if measure != "cost":
        return f"{ratio:+.1%} between the same periods"
    return f"{ratio:+.1%} for {now}, against {before}" + ", which is not whole" * bool(comparison["calls_begin"])


def budget_sentence(report: Document) -> str:
    if not (budget := report["budget"]):
        return ""
    period = "all" if budget["period"] == "all" else f"{datetime.strptime(budget['period'], '%Y-%m'):%B %Y}"
    gaps = f", beside {count(budget['unpriced_calls'], 'call')} with no price" * bool(budget["unpriced_calls"])
    verdict = "Over budget" if budget["is_overrun"] else "Within budget"
    return f"{verdict}: {usd(budget['spent_usd'])} of {usd(budget['limit_usd'])} is spent in {period}{gaps}."


def forecast_sentences(report: Document) -> list[str]:
    forecast = report["forecast"]
    if not forecast["available"]:
        return [f"There is no forecast: {forecast['reason']}."]
    month = f"{datetime.strptime(forecast['month'], '%Y-%m'):%B %Y}"
    heading = f"As of {minute(forecast['as_of'])}, {month} was" if forecast["is_of_the_past"] else f"{month} is"
    sentences = [
        f"{heading} heading for {usd(forecast['expected_usd'])}, with a {forecast['coverage']:.0%} interval from"
        f" {usd(forecast['low_usd'])} to {usd(forecast['high_usd'])}."
        f" Of that, {usd(forecast['month_to_date_usd'])} is spent.",
        f"The linear trend gives {usd(forecast['linear_usd'])} and the moving average {usd(forecast['ema_usd'])},"
        f" from {forecast['history_days']} days of history.",
    ]
    if budget := forecast["budget"]:
        lasts = "lasts the month" if budget["period"] == "month" else "lasts more than a year"
        outcome = (
            "is spent" if budget["is_spent"] else f"runs out on {budget['runs_out']}" if budget["runs_out"] else lasts
        )
        early = (
            f" (at the earliest, it runs out on {budget['earliest']})"
            if budget["earliest"] and not budget["is_spent"]
            else ""
        )
        sentences.append(f"The budget of {usd(budget['limit_usd'])} {outcome}{early}.")
    return sentences


def title_of(key: str) -> str:
    return _TITLES.get(key, key).replace(",", " and ")


def minute(iso: str) -> str:
    return iso[:16].replace("T", " ")


def point_names(over_time: Document) -> list[str]:
    """An hour that the clock shows twice gets its offset from UTC."""
    width, starts = {"hour": 16, "day": 10, "month": 7}[over_time["step"]], [p["start"] for p in over_time["points"]]
    times = Counter(start[:width] for start in starts)
    return [minute(start)[:width] + f" ({start[19:]})" * (times[start[:width]] > 1) for start in starts]


def change(after: float, before: float) -> str:
    return f"{after / before - 1:+z,.0%}" if before else "new" if after else "-"


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def known(line: Document, field: str = "cost_usd") -> float | None:
    """None for a sum that is zero only because its calls have no price."""
    amount: float = line[field]
    return None if line["unpriced_calls"] and not amount else amount


def share(part: float | None, whole: float) -> str:
    if part is None:
        return "-"
    return f"{part / whole:.1%}" if whole else "0.0%"


count = counted
