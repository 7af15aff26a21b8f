"""All the commands."""

from typing import Annotated

import typer

from spancost.cli import (
    budgets,
    coverage,
    enrich,
    estimate,
    export,
    importing,
    ledger,
    models,
    price,
    prices,
    reconcile,
    relay,
    report,
    route,
    rules,
    run,
    serve,
    statement,
)
from spancost.cli.help import Command, new_app

app = new_app()
run.add_to(app)
for command in (
    price.price,
    estimate.estimate,
    models.models,
    enrich.enrich,
    coverage.coverage,
    relay.relay,
    report.report,
    serve.serve,
    statement.statement,
    reconcile.reconcile,
    export.export,
    route.route,
):
    app.command(cls=Command)(command)
app.command("import", cls=Command)(importing.import_responses)
app.add_typer(prices.app, name="prices")
app.add_typer(ledger.app, name="ledger")
app.add_typer(budgets.app, name="budgets")
app.add_typer(rules.app, name="rules")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"spancost {version('spancost')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The right dollar cost on every LLM span."""
