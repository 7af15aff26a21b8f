"""The labels of a call's series. Each has a bound, past which calls are summed under one value."""

import re
from collections.abc import Sequence

from spancost.core.types import OWNER_KEYS, Record
from spancost.support.errors import ConfigError
from spancost.support.logs import warn_once

MAX_SERIES = 200  # of (provider, model, project), for priced calls and as many again for unpriced ones
MAX_VALUES = 500  # of each label that the user names
MAX_NAMED_SERIES = 5000  # of all labels together, likewise for each of the two
OVERFLOW = "(other)"
_PROJECT = OWNER_KEYS["project"]
_USUAL = ("provider", "model", "project")
_TAKEN = (*_USUAL, "token_type", "source", "reason", "doubt")
_MAX_NAMED = 5
_FULL = "The metric label %r has too many values, so later ones are summed under %s. The ledger has them all."

Series = tuple[tuple[str, str], ...]  # names and values


def checked_labels(names: Sequence[str], option: str) -> list[str]:
    named = [name for name in dict.fromkeys(names) if name != "project"]
    exported = [re.sub(r"\W", "_", name) for name in named]  # as Prometheus has them
    for name, plain in zip(named, exported, strict=True):
        if plain in _TAKEN or exported.count(plain) > 1:
            raise ConfigError(f"{option}: the metrics have a label {name!r} already")
    if len(named) > _MAX_NAMED:
        raise ConfigError(f"{option}: name at most {_MAX_NAMED}")
    return named


def value_of(record: Record, label: str) -> str:
    return record.owner.get(OWNER_KEYS.get(label, label), "")


class KnownSeries:
    """The first that come keep their place, since a counter must not move from one series to another."""

    def __init__(self) -> None:
        self._usual: tuple[set[tuple[str, ...]], ...] = (set(), set())
        self._named: tuple[set[Series], ...] = (set(), set())
        self._values: dict[str, set[str]] = {}

    def of(self, record: Record, labels: Sequence[str]) -> Series:
        values = record.cost.provider, record.cost.model_name, record.owner.get(_PROJECT, "")
        # Unknown names come without limit, and must not crowd out the models that cost money.
        is_unpriced = record.cost.amount is None
        if len(known := self._usual[is_unpriced]) < MAX_SERIES:
            known.add(values)
        usual = tuple(zip(_USUAL, values if values in known else (OVERFLOW,) * len(_USUAL), strict=True))
        if not labels:
            return usual
        named = tuple((label, self._bounded(label, value_of(record, label))) for label in labels)
        if len(combinations := self._named[is_unpriced]) < MAX_NAMED_SERIES:
            combinations.add(usual + named)
        if usual + named in combinations:
            return usual + named
        warn_once("label", labels[0], _FULL, labels[0], OVERFLOW)
        return usual + tuple((label, OVERFLOW) for label in labels)

    def _bounded(self, label: str, value: str) -> str:
        if value and value not in (known := self._values.setdefault(label, set())):
            if len(known) >= MAX_VALUES:
                warn_once("label", label, _FULL, label, OVERFLOW)
                return OVERFLOW
            known.add(value)
        return value
