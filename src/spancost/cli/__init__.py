"""The `spancost` command. Each module is one command, and loads its own libraries only when it runs."""

import logging
import os
import sys
from typing import TYPE_CHECKING

from spancost.cli.terminal import LogLines, complain
from spancost.support.collector import calm_the_collector
from spancost.support.errors import ConfigError
from spancost.support.logs import logger

if TYPE_CHECKING:
    import typer


def main() -> None:
    logger.addHandler(LogLines())
    logger.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    calm_the_collector()
    try:
        _app_for(sys.argv[1:2])(prog_name="spancost")
    except ConfigError as error:
        complain(str(error))
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        sys.exit(1)


def _app_for(command: list[str]) -> "typer.Typer":
    """`run` holds up a program's start, so it does not load the others."""
    if command != ["run"]:
        from spancost.cli.commands import app

        return app
    from spancost.cli import help, run

    run.add_to(alone := help.new_app())
    alone.callback()(lambda: None)  # or typer would take its only command for the whole program
    return alone
