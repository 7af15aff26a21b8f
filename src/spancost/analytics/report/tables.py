"""The report's tables, for the terminal and the page alike. All text here is plain, never markup."""

from spancost.analytics.report.cells import Money, Name, Tokens, decimals_for
from spancost.analytics.report.phrases import Document, capital, count, known, minute, point_names, share, title_of
from spancost.analytics.report.query import HAS_DOUBT, NONE, TOKEN_TYPE
from spancost.support.display import Table, usd

REASONS = {
    "unknown_model": ("no price is known", "add it to a price file, with which spancost coverage helps"),
    "no_usage": ("no usage was reported", "set read_responses=True, or estimate_usage=True"),
    "invalid_usage": ("the counts are invalid", "fix the code that sets them"),
    "unknown_api": ("spancost cannot read this API", "compare with the bill"),
    "pending": ("submitted, and not seen to finish", "read its results, or book them with spancost import"),
    "failed": ("failed before any usage", "none is needed, since such calls are seldom billed"),
}
_MARKS = ("context", "output", "system_prompt", "cache")


def keys_shown(report: Document, keep_empty: bool) -> list[str]:
    named = {key: [line["name"] for line in lines] for key, lines in report["breakdowns"].items()}
    return [key for key, names in named.items() if keep_empty or names not in ([NONE], [])]


def breakdown(report: Document, key: str) -> Table:
    title, lines = title_of(key), report["breakdowns"][key]
    counts = () if key == TOKEN_TYPE else ("Calls",)
    rows = [
        (
            Name(key, line["name"]),
            Money(known(line)),
            share(known(line), report["total_usd"]),
            *(f"{line['calls']:,}" for _ in counts),
            _tokens(line),
        )
        for line in lines
    ]
    bars = [line["cost_usd"] / (report["total_usd"] or 1) for line in lines]
    return Table(f"By {title}", (capital(title), "Cost", "Share", *counts, "Tokens"), rows, bars=bars)


def over_time(report: Document) -> Table:
    step, points = report["over_time"]["step"], report["over_time"]["points"][-31:]
    names, most = point_names(report["over_time"])[-31:], max(point["cost_usd"] for point in points) or 1
    rows = [(name, usd(known(p)), f"{p['calls']:,}", f"{p['tokens']:,}") for name, p in zip(names, points, strict=True)]
    note = "The latest 31 are shown." * (len(report["over_time"]["points"]) > 31)
    return Table(
        "Over time", (step.title(), "Cost", "Calls", "Tokens"), rows, note, bars=[p["cost_usd"] / most for p in points]
    )


def calls(title: str, lines: list[Document]) -> Table:
    rows = [
        (
            Name("trace", call["trace_id"], minute(call["start"])),
            _model(call),
            next((Name(key, call[key]) for key in ("agent", "project") if call[key]), ""),
            Tokens(call["input_tokens"]),
            Tokens(call["output_tokens"]),
            f"{usd(call['cost_usd'])} (estimated)"
            if call["estimated"] and call["cost_usd"]
            else Money(call["cost_usd"]),
        )
        for call in lines
    ]
    return Table(title, ("Time", "Model", "Agent or project", "Input", "Output", "Cost"), rows, words=3)


def top_calls(report: Document) -> Table:
    return calls("Most expensive calls", report["top_calls"])._replace(note=cut_note(report, "top_calls"))


def cut_note(report: Document, name: str) -> str:
    return f"The list is cut at {report['cut_at'][name]:,} rows." if name in report["cut_at"] else ""


def traces(lines: list[Document]) -> list[Table]:
    decimals = decimals_for(Money(line["cost_usd"]) for line in lines)
    return [_trace(line, Money(line["cost_usd"]).with_decimals(decimals)) for line in lines]


def _trace(line: Document, cost: str) -> Table:
    who = " / ".join(filter(None, (line["project"], line["agent"], line["user"])))
    table = calls(
        f"{cost}, {count(line['calls'], 'call')}, {minute(line['start'])}, {who}".removesuffix(", "),
        line["top_calls"],
    )
    shown = f" Its {len(table.rows)} most expensive calls are shown." * (line["calls"] > len(table.rows))
    return table._replace(note=f"Trace {line['trace_id']}.{shown}")


def unpriced(report: Document) -> Table:
    rows = [
        (
            _model(line).among(("unpriced", line["reason"])),
            *REASONS.get(line["reason"], (line["reason"], "")),
            f"{line['calls']:,}",
            _tokens(line),
        )
        for line in report["unpriced"]
    ]
    note = "" if rows else "Every call has a cost."
    if (unknown := report["unknown_costs"])["calls"]:
        note = (
            f"{count(unknown['calls'], 'call')} never gave a whole cost. By their requests, about"
            f" {usd(unknown['estimate_usd'])} is missing from the total, and at most {usd(unknown['at_most_usd'])}."
        )
    return Table(
        "Not in the total",
        ("Model", "Reason", "Remedy", "Calls", "Tokens"),
        rows,
        f"{note} {cut_note(report, 'unpriced')}".strip(),
        words=3,
    )


def estimated(report: Document) -> Table:
    name = Name("estimated", "yes", "counted from text, or an instrumentation's estimate")
    line = report["estimated"]
    rows = [
        (name, "set read_responses=True, or ask for usage in streams", f"{line['calls']:,}", Money(line["cost_usd"]))
    ]
    return Table("Estimated", ("Calls that are", "Remedy", "Calls", "Cost"), rows * bool(line["calls"]), words=2)


def doubted(report: Document) -> Table:
    rows = [
        (
            _model(line).among((HAS_DOUBT, line["doubt"]), ("unpriced", "")),
            f"{line['problem']} ({line['doubt']})",
            line["remedy"],
            f"{line['calls']:,}",
            Money(line["cost_usd"]),
        )
        for line in report["doubted"]["lines"]
    ]
    note = "These costs are in the total, and there is evidence that they are off. A call is under each of its doubts."
    note = f"{note} {cut_note(report, 'doubted')}".strip() * bool(rows)
    return Table("In doubt", ("Model", "Doubt", "Remedy", "Calls", "Cost"), rows, note, words=3)


def unusual_days(report: Document) -> Table:
    rows = [
        (
            Name("day", line["day"]),
            *(Name(key, line[key]).among(("day", line["day"])) for key in ("model", "project")),
            Money(line["cost_usd"]),
            Money(line["expected_usd"]),
        )
        for line in report["forecast"].get("unusual_days", ())
    ]
    return Table("Unusual days", ("Day", "Model behind it", "Project behind it", "Cost", "Expected"), rows, words=3)


def savings(report: Document) -> Table:
    rows = [
        (
            _model(line),
            f"{line['alternative']} rates" if line["kind"] in ("flex", "batch") else line["alternative"],
            f"{line['calls']:,}"
            + f" (+{line['calls_that_do_not_fit']:,} do not fit)" * bool(line["calls_that_do_not_fit"]),
            Money(line["cost_usd"]),
            Money(line["saving_usd"]),
        )
        for line in report["savings"]["alternatives"]
    ]
    note = (
        "The same calls, repriced. Lines overlap, so do not add them: the best line for each call saves"
        f" {usd(report['savings']['best_for_each_call_usd'])} in all. This says nothing of quality or latency."
    )
    headings = ("Model", "Alternative", "Calls", "Cost", "Saving")
    return Table(
        "Possible savings",
        headings,
        rows,
        note if rows else "No cheaper alternative is known for these calls.",
        words=2,
    )


def efficiency(report: Document) -> Table:
    rows = [
        (
            Name(line["kind"], line["name"], f"{line['kind']} {line['name']}"),
            str(line["score"]),
            *("-" if line[mark] is None else str(line[mark]) for mark in _MARKS),
        )
        for line in report["efficiency"]
    ]
    note = "From 0 to 100: the mean of the marks beside it. A dash means that the spans do not show it." if rows else ""
    return Table(
        "Token efficiency", ("Agent or prompt", "Score", "Context", "Output", "System prompt", "Cache"), rows, note
    )


def _model(line: Document) -> Name:
    return Name("model", line["model"], line["model"] or "(no model)")


def _tokens(line: Document) -> Tokens:
    return Tokens(line["input_tokens"] + line["output_tokens"])
