"""`spancost budgets list`, `set-limit` and `forget`"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spancost.analytics.report.query import NONE
from spancost.cli.help import Command
from spancost.cli.ledger import Location
from spancost.cli.numbers import count_option
from spancost.cli.shared import AsJson
from spancost.cli.terminal import say, show, show_json
from spancost.core.types import NANOS_PER_USD
from spancost.ledger.opening import opened, with_transactions
from spancost.support import typed_values
from spancost.support.display import Table, counted, usd
from spancost.support.errors import ConfigError

if TYPE_CHECKING:
    from spancost.controls.budgets.known import KnownBudget
    from spancost.controls.budgets.standing import Standing
    from spancost.ledger.database import Database

app = typer.Typer(no_args_is_help=True, help="See where accounts stand, and change their limits.")

BudgetName = Annotated[str | None, typer.Option("--budget", metavar="NAME", help="Which, if there are several.")]
BudgetsFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", envvar="SPANCOST_BUDGETS", help="For budgets that have not run with this ledger yet."),
]
_TAKEN_BACK = "default"


@app.command("list", cls=Command)
def list_accounts(
    ledger: Location,
    budget: BudgetName = None,
    account: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this account.")] = None,
    top: Annotated[
        int | None, count_option(most=2**63, help="Accounts of each budget: 50 by default, or 0 for all. JSON has all.")
    ] = None,
    budgets: BudgetsFile = None,
    as_json: AsJson = False,
) -> None:
    """Show each account's spend, limit and state in the current period."""
    with _budgets_in(ledger, budgets, budget) as (database, known):
        from spancost.controls.budgets.standing import standings

        found = [(each, standings(each, database, account or [])) for each in known if each.settings.per or not account]
    most = (top if top is not None else 0 if as_json else 50) or None
    if as_json:
        show_json({"budgets": [_as_json(each, accounts[:most]) for each, accounts in found]})
    for each, accounts in () if as_json else found:
        show(_as_table(each, accounts, most))


@app.command("set-limit", cls=Command)
def set_limit(
    ledger: Location,
    account: Annotated[str, typer.Argument(metavar="ACCOUNT", help='Such as a tenant, or "" for an overall budget.')],
    amount: Annotated[str, typer.Argument(metavar="USD", help=f"Or `{_TAKEN_BACK}`, to take an earlier one back.")],
    budget: BudgetName = None,
    budgets: BudgetsFile = None,
) -> None:
    """Give an account a limit. Every process that shares the ledger has it within seconds."""
    with _budgets_in(ledger, budgets, budget) as (database, known):
        from spancost.controls.budgets.limits import checked_limit
        from spancost.controls.budgets.settings import MAX_OWN_USD
        from spancost.controls.budgets.standing import standings
        from spancost.ledger.budgets import set_limits

        chosen = _only_one([each for each in known if bool(each.settings.per) == bool(account)] or known)
        try:
            dollars = None if amount.strip().lower() == _TAKEN_BACK else typed_values.dollars(amount, MAX_OWN_USD)
            key, nanos = checked_limit(chosen.settings, account, dollars)
        except ValueError as error:
            raise ConfigError(str(error)) from None
        before = chosen.limits.of(key)
        set_limits(database, chosen.identity, {key: nanos})
        chosen.limits.change({key: nanos})
        (now,) = standings(chosen, database, [key] if chosen.settings.per else [])
    whose = f"The {chosen.settings.per} {key!r}" if chosen.settings.per else "Everyone together"
    say(f"{whose} now has a limit of {usd(now.limit.usd)} in the budget {chosen.identity!r}. It was {usd(before.usd)}.")
    say(f"It has spent {usd(now.nanos / NANOS_PER_USD)} in this period, and its state is {chosen.state_at(now.state)}.")


@app.command(cls=Command)
def forget(ledger: Location, budget: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Stop showing a budget that no program has any more. Its accounts' limits stay."""
    with _budgets_in(ledger, None, budget) as (database, known):
        from spancost.ledger import budgets as stored

        stored.forget(database, identity := _only_one(known).identity)
    say(f"The budget {identity!r} is forgotten, until a program starts with it.")


@contextmanager
def _budgets_in(ledger: str, file: str | None, name: str | None) -> "Iterator[tuple[Database, list[KnownBudget]]]":
    from spancost.controls.budgets.files import read_controls
    from spancost.controls.budgets.known import known_budgets

    declared = [each._settings for each in read_controls(file).budgets] if file else []
    with opened(ledger) as found:
        known = known_budgets(declared, database := with_transactions(found, "has no budgets."))
        if not known:
            raise ConfigError(
                f"{database.name}: no budget has run with this ledger. Name a file of them with --budgets."
            )
        if not (named := [each for each in known if name in (None, each.identity, each.settings.title)]):
            raise ConfigError(f"no budget is named {name!r} (known: {_names(known)})")
        yield database, named


def _only_one(known: "list[KnownBudget]") -> "KnownBudget":
    if len(known) > 1:
        raise ConfigError(f"say which budget, with --budget: {_names(known)}")
    return known[0]


def _names(known: "list[KnownBudget]") -> str:
    return ", ".join(repr(each.identity) for each in known)


def _as_json(budget: "KnownBudget", accounts: "list[Standing]") -> dict[str, Any]:
    settings = budget.settings
    listed = [
        {"name": each.account, "spent_usd": each.nanos / NANOS_PER_USD, "limit_usd": each.limit.usd}
        | {"limit_from": each.limit_from, "state": each.state}
        for each in accounts
    ]
    about = {"name": budget.identity, "per": settings.per, "period": settings.period or "all"}
    return about | {"limit_usd": settings.limit, "only_alerts": budget.only_alerts, "accounts": listed}


def _as_table(budget: "KnownBudget", accounts: "list[Standing]", most: int | None) -> Table:
    per, shown = budget.settings.per, accounts[:most]
    rows = [
        (
            each.account or (NONE if per else "everyone"),
            *(budget.state_at(each.state), each.limit_from),
            *(usd(each.nanos / NANOS_PER_USD), usd(each.limit.usd), f"{each.share:.0%}"),
        )
        for each in shown
    ]
    note = f"And {counted(left, 'more account')}: see --top." if (left := len(accounts) - len(shown)) else ""
    headings = (per or "", "State", "Limit from", "Spent", "Limit", "Used")
    title = budget.identity + " (it only alerts, and stops no call)" * budget.only_alerts
    return Table(title, headings, rows, note if rows else "No account has spent anything yet.", words=3)
