"""A printable page for each account. It is given only what that customer may see."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator

from spancost.analytics.report.page.templates import environment
from spancost.analytics.statement.accounts import AccountStatement, unit_of
from spancost.analytics.statement.statement import Statement
from spancost.support.display import counted
from spancost.support.errors import ConfigError


def _renderer(statement: Statement, title: str) -> Callable[[AccountStatement], str]:
    template = environment("statement").get_template("account.html")
    words = {name: getattr(statement, name) for name in ("period", "unfinished", "rounding")} | {"title": title}

    def page_of(account: AccountStatement) -> str:
        lines = [
            (model, kind.replace("_", " "), counted(count, unit_of(kind)) * bool(count), statement.amount(charge, ","))
            for (model, kind, count, _, _), charge in zip(account.lines, account.charges, strict=True)
        ]
        total = statement.amount(sum(account.charges), ",")
        return str(template.render(words, name=account.name, lines=lines, total=total))

    return page_of


def file_name(month: str, account: str) -> str:
    """No two accounts share one, even where the file system ignores case."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", account.lower())[:60].strip("-")
    mark = "" if plain == account else f".{hashlib.sha256(account.encode('utf-8', 'replace')).hexdigest()[:16]}"
    return f"{month}-{plain}{mark}.html"


def write_pages(statement: Statement, folder: str, title: str) -> Iterator[tuple[AccountStatement, str]]:
    """Gives each account with its file. The calls that have no account get none."""
    page_of, month = _renderer(statement, title), statement.month
    try:
        os.makedirs(folder, exist_ok=True)
        for account in statement:
            name = file_name(month, account.name) if account.name else ""
            if name:
                with open(os.path.join(folder, name), "w", encoding="utf-8") as file:
                    file.write(page_of(account))
            yield account, name
    except OSError as error:
        raise ConfigError(f"{error.filename or folder}: {error.strerror}") from None
