"""`spancost coverage`"""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from operator import attrgetter
from typing import Annotated

import typer

from spancost.analytics.report.coverage import Coverage, Covered
from spancost.analytics.report.producers import Producers, describe
from spancost.cli.shared import AsJson, Files, Prices, file_pipeline, near_names
from spancost.cli.sources import expand
from spancost.cli.terminal import complain, say, show, show_json
from spancost.core.catalog.lookup import Catalog
from spancost.core.types import UNKNOWN_API
from spancost.ledger.locations import is_ledger
from spancost.ledger.opening import opened
from spancost.ledger.repricing import call_of
from spancost.otlp.files.enrich import Enricher
from spancost.otlp.files.reader import CutOff, read_requests
from spancost.otlp.files.torn_lines import TornLines
from spancost.support.display import Table
from spancost.support.logs import logger

_MAX_SUGGESTED = 50
_MAX_UNREAD = 20


def coverage(
    files: Files,
    prices: Prices = None,
    fail: Annotated[bool, typer.Option("--fail", help="Exit with 3 if a call's model has no price.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show which models in some traces or ledgers have a price, and how to add the rest."""
    with closing(pipeline := file_pipeline(prices=prices, backends=())):
        pipeline.sinks.append(found := Coverage())
        logger.disabled = True  # the table says all that the warnings about unknown models would
        enricher, producers = Enricher(pipeline, reprice=True), Producers()
        for path in expand(files):
            if is_ledger(path):
                _add_ledger(path, found, pipeline.prices.catalog)
                continue
            torn = TornLines()
            try:
                for request in read_requests(path, on_torn=torn.add):
                    for _, span in request.spans:
                        producers.look_at(span)
                    enricher.enrich(request)
            except CutOff as error:
                complain(f"{error}; the rest is used")
            for warning in torn.warnings(path):
                complain(warning)
    lines = found.lines()
    unmatched = [line for line in lines if line.definition is None and line.model][:_MAX_SUGGESTED]
    near = {line.model: near_names(pipeline.prices.catalog, line.model, line.provider) for line in unmatched}
    if as_json:
        show_json([_as_json(line) | {"near": near.get(line.model, [])} for line in lines])
    else:
        rows = [
            (
                line.provider,
                line.model or "(no model)",
                line.definition or "none",
                line.origin or "",
                f"{line.calls:,}",
                f"{line.priced:,}",
            )
            for line in lines
            if not line.route
        ]
        note = f"{sum(line.priced for line in lines):,} of {sum(line.calls for line in lines):,} calls have a cost."
        if doubted := sum(line.doubted for line in lines):
            note += f" {doubted:,} of those are doubted: spancost report says why."
        show(Table("", ("Provider", "Model", "Definition", "Whose", "Calls", "Priced"), rows, note, words=4))
        unread = [(line.host, line.route, f"{line.calls:,}") for line in lines if line.route]
        show(
            Table("APIs that spancost cannot read, and that may be billed", ("Host", "Route", "Calls"), unread, words=2)
        )
        show(_producers_table(producers))
        _show_snippet(near)
    for (scope, name), spans in producers.unread()[:_MAX_UNREAD]:
        complain(f"warning: {spans:,} spans named {name!r} from {scope!r} look like model calls, and were not read")
    if fail and any(line.unknown for line in lines):
        raise typer.Exit(3)


def _as_json(line: Covered) -> dict[str, object]:
    fields = asdict(line)
    described = [(scope, *describe(scope)) for scope in fields.pop("scopes")]
    return fields | {
        "producers": [dict(zip(("scope", "name", "blind_spots"), each, strict=True)) for each in described]
    }


def _producers_table(producers: Producers) -> Table:
    described = [(scope, *describe(scope), spans) for scope, spans in producers.spans.most_common()]
    rows = [(name, scope, "; ".join(spots) or "none known", f"{spans:,}") for scope, name, spots, spans in described]
    is_any_blind = any(spots for _, _, spots, _ in described)
    note = "No span shows a sign of these, so no doubt is raised. read_responses=True sees them." * is_any_blind
    return Table("What the producers never show", ("Producer", "Scope", "Blind spots", "Spans"), rows, note, words=3)


def _add_ledger(location: str, found: Coverage, catalog: Catalog) -> None:
    """As for files, by the prices in force now. A cost that came with the span counts as one."""
    with opened(location) as database:
        for row in filter(attrgetter("calls"), database.read()):
            if row.doubts == UNKNOWN_API:
                found.count_unread(row.provider, row.model)
                continue
            match = catalog.for_target[call_of(row, catalog).target]
            has_usage, is_stated = row.usage != "{}", row.source == "user"
            is_unknown = has_usage and not (match or is_stated)
            provider = match.provider if match else row.provider
            is_priced = is_stated or (not is_unknown and (has_usage or row.cost_nanos is not None))
            line = found.count(provider, row.reported_model, match, is_priced, is_unknown)
            line.doubted += bool(row.doubts) and is_priced


def _show_snippet(near: dict[str, Sequence[str]]) -> None:
    if not near:
        return
    say()
    say("# For a price file. Fill in USD per million tokens, or if a name is another model's, use an alias instead.")
    say("models:")
    for model, names in near.items():
        say(f"  - model: {json.dumps(model)}" + f"  # near: {', '.join(names)}" * bool(names))
        say("    prices: {input: FILL_IN, output: FILL_IN}")
    say("# aliases:")
    for model, names in near.items():
        say(f"#   {json.dumps(model)}: {names[0] if names else 'PROVIDER/MODEL'}")
