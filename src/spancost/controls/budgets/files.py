"""Budgets and rules as they are given: as objects, and in files."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from spancost.controls.budgets.budget import Budget
from spancost.controls.budgets.settings import BudgetFile
from spancost.support import config_files
from spancost.support.errors import ConfigError
from spancost.support.logs import logger


class Controls(NamedTuple):
    budgets: list[Budget]
    rules: list[tuple[str, list[Any]]]  # each file's, unchecked, with its path


def sources_in(given: object) -> list[Budget | str]:
    """From budgets and paths of files, or from one of either."""
    listed: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(each, Budget | str | os.PathLike) for each in listed):
        raise ConfigError("budgets: should be a list of Budget objects, or the path of a file")
    return [each if isinstance(each, Budget) else os.fsdecode(each) for each in dict.fromkeys(listed)]


def controls_of(sources: Sequence[Budget | str]) -> Controls:
    controls = Controls([], [])
    for each in sources:
        found = Controls([each], []) if isinstance(each, Budget) else read_controls(each)
        controls.budgets.extend(found.budgets)
        controls.rules.extend(found.rules)
    return controls


def read_controls(path: str) -> Controls:
    budgets: dict[str, Budget] = {}
    warnings: list[str] = []
    file = config_files.load(os.path.expanduser(path), BudgetFile, warnings)
    for warning in warnings:
        logger.warning("%s", warning)
    for at, settings in enumerate(file.budgets):
        try:
            budget = Budget(**dict(settings))
            budget._place, budget._tracker.is_from_file = f"{path}: budgets[{at}]", True
        except ConfigError as error:
            raise ConfigError(f"{path}: budgets[{at}]: {error}") from None
        if budgets.setdefault(budget._tracker.name, budget) is not budget:
            raise ConfigError(f"{path}: budgets[{at}]: name: {budget._tracker.name!r} is given twice")
    return Controls(list(budgets.values()), [(path, file.rules)] if file.rules else [])
