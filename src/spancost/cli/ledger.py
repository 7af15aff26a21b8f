"""`spancost ledger prune`"""

from datetime import UTC, datetime
from typing import Annotated

import typer

from spancost.cli.terminal import say
from spancost.errors import ConfigError, require
from spancost.spend.report.query import time_of

app = typer.Typer(no_args_is_help=True, help="Look after a ledger.")


@app.command()
def prune(
    ledger: Annotated[str, typer.Argument(metavar="PATH|URL", envvar="SPANCOST_LEDGER")],
    before: Annotated[str, typer.Option(metavar="TIME", help="A date in UTC, or an age such as 90d.")],
) -> None:
    """Delete the calls that began before a time."""
    require("sqlalchemy", "ledger")
    from spancost.spend.database import Database, Unavailable

    edge = time_of(before, "--before", datetime.now(UTC))
    try:
        removed = Database(ledger, must_exist=True).prune(int(edge.timestamp()) * 10**9)
    except Unavailable as error:
        raise ConfigError(str(error)) from None
    say(f"Deleted {removed:,} rows from before {edge:%Y-%m-%d %H:%M %Z}.")
