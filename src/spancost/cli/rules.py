"""`spancost rules replay`, `list` and `lift`"""

import time
from collections import Counter
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Annotated

import typer

from spancost.analytics.report.query import query_for
from spancost.cli.help import Command
from spancost.cli.ledger import Location
from spancost.cli.shared import AsJson, Prices, Since, SourceArguments, Until, Zone, pipelines_for_rows
from spancost.cli.sources import expand
from spancost.cli.terminal import complain, progress_bar, say, show, show_json
from spancost.ledger.opening import opened, with_transactions
from spancost.ledger.rows import COLUMNS_SQL, NEVER, Row
from spancost.support.display import Table
from spancost.support.errors import ConfigError

app = typer.Typer(no_args_is_help=True, help="Try rules on past calls, and see or lift what they forbid.")
_SHOWN, _MOST = 100, 100_000
_REFUSAL = "has no restrictions."


@app.command(cls=Command)
def replay(
    sources: SourceArguments,
    budgets: Annotated[
        str, typer.Option("--budgets", "--rules", metavar="FILE", envvar="SPANCOST_BUDGETS", help="It has the rules.")
    ],
    since: Since = None,
    until: Until = None,
    timezone: Zone = "UTC",
    prices: Prices = None,
    as_json: AsJson = False,
) -> None:
    """Show what would have fired. Nothing is sent or restricted."""
    from spancost.analytics.report.loading import Sources, load
    from spancost.analytics.report.selection import Selection
    from spancost.controls.budgets.files import read_controls
    from spancost.controls.rules import replay as replaying
    from spancost.controls.rules.actions import names_of
    from spancost.controls.rules.schema import checked
    from spancost.ledger.plugin_delivery import call_record_of
    from spancost.plugins import Event

    query, controls = query_for(timezone, since, until), read_controls(budgets)
    settings = [budget._settings for budget in controls.budgets]
    if not (rules := checked(controls.rules, settings)):
        raise ConfigError(f"{budgets}: it has no rules")
    (watch, carried), actions = replaying.watch_for(rules, settings), {each.rule.name: names_of(each) for each in rules}
    with progress_bar() as progress:
        engine, warnings, _ = load(
            Sources(expand(sources), pipelines_for_rows(prices, None, carried, None, None)), 0, progress
        )
    events, counts = list[Event](), Counter(dict.fromkeys(actions, 0))
    with closing(engine):
        # From the very first call, since budgets and spikes depend on what came before.
        selection = Selection(engine, query)
        calls = selection.between(None, selection.until_ns)
        sql = f"SELECT {COLUMNS_SQL} FROM {calls} ORDER BY start_ns / 2 + duration_ns / 2, span_id"
        for _, event, _ in replaying.replay(
            (call_record_of(Row._make(row)) for row in selection.rows(sql)), watch, settings
        ):
            if event.time * 10**9 >= (selection.since_ns or 0):
                counts[event.rule] += 1
                events += [event] * (len(events) < _MOST)
    for warning in warnings:
        complain(f"warning: {warning}")
    times = [query.time_of(round(event.time * 10**9)) for event in events]
    if as_json:
        listed = zip(events, times, strict=True)
        fired = [asdict(each) | {"time": at.isoformat(), "actions": actions[each.rule]} for each, at in listed]
        show_json({"counts": counts, "events": fired})
        return
    rows = [
        (f"{at:%Y-%m-%d %H:%M:%S}", each.rule, each.message) for each, at in zip(events[:_SHOWN], times, strict=False)
    ]
    note = f"The first {_SHOWN} are shown." * (len(events) > _SHOWN)
    show(
        Table(
            "",
            ("Rule", "Actions", "Fires"),
            [(name, ", ".join(actions[name]), f"{counts[name]:,}") for name in actions],
            words=2,
        )
    )
    show(Table("When", (f"Time in {query.zone}", "Rule", "Why"), rows, note, words=3))


@app.command("list", cls=Command)
def list_restrictions(ledger: Location) -> None:
    """Show who is suspended, downgraded or limited."""
    with opened(ledger) as database:
        from spancost.ledger.restrictions import in_force

        found = sorted(in_force(with_transactions(database, _REFUSAL), time.time_ns()))
    rows = [
        (each.scope, each.name, f"{each.kind} {each.tiers}".strip(), each.rule, _until(each.until_ns)) for each in found
    ]
    show(
        Table(
            "", ("Scope", "Name", "Restriction", "Rule", "Until"), rows, "Nobody is restricted." * (not rows), words=5
        )
    )


@app.command(cls=Command)
def lift(
    ledger: Location,
    project: Annotated[list[str] | None, typer.Option(metavar="NAME")] = None,
    agent: Annotated[list[str] | None, typer.Option(metavar="NAME")] = None,
    user: Annotated[list[str] | None, typer.Option(metavar="NAME")] = None,
    attribute: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="As in tenant=acme.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Lift every restriction.")] = False,
) -> None:
    """Lift the restrictions on a project, an agent, a user or a tenant, in every process."""
    given = {"project": project, "agent": agent, "user": user}
    named = {(scope, name) for scope, names in given.items() for name in names or ()}
    for scope, equals, name in (pair.partition("=") for pair in attribute or ()):
        if not equals:
            raise ConfigError(f"--attribute: {scope!r} is not KEY=VALUE")
        named.add((scope.strip(), name))
    if not (everyone or named):
        raise ConfigError("say whose: --project, --agent, --user, --attribute or --all")
    with opened(ledger) as opened_ledger:
        from spancost.ledger import restrictions

        database = with_transactions(opened_ledger, _REFUSAL)
        restricted = {each[:2] for each in restrictions.in_force(database, time.time_ns())}
        for scope, name in sorted(restricted if everyone else named):
            if (scope, name) in restricted:
                restrictions.lift(database, scope, name)
            say(f"The {scope} {name!r} {'is no longer' if (scope, name) in restricted else 'was not'} restricted.")


def _until(nanos: int) -> str:
    return "it is lifted" if nanos == NEVER else f"{datetime.fromtimestamp(nanos / 1e9, UTC):%Y-%m-%d %H:%M} UTC"
