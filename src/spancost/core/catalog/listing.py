"""The catalog for people: searching it, and showing a definition."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from spancost.core.catalog.definitions import Definition, id_of, names_of, units_of
from spancost.core.catalog.history import on_day
from spancost.core.catalog.lookup import Catalog
from spancost.core.catalog.multiples import as_multiple
from spancost.core.catalog.providers import canonical

RATES = {"input": "Input", "output": "Output", "cache_read": "Cache read", "cache_write": "Cache write"}


def search(catalog: Catalog, words: list[str], provider: str | None) -> list[tuple[Definition, str]]:
    """Definitions with today's prices, and whose they are. An exact match comes first, and then the user's own."""
    today = datetime.now(UTC).date().isoformat()
    exact = catalog.named(words[0], provider) if len(words) == 1 else None

    def is_exact_anywhere(definition: Definition) -> bool:
        return exact is not None and definition is exact.definition and "provider" not in definition

    found: list[tuple[Definition, str]] = [
        (on_day(definition, today), origin)
        for definition, origin in catalog.definitions()
        if provider is None or definition.get("provider") == canonical(provider) or is_exact_anywhere(definition)
        if (exact and definition is exact.definition)
        or all(word in " ".join((id_of(definition).lower(), *names_of(definition))) for word in words)
    ]
    found.sort(key=lambda pair: (not (exact and id_of(pair[0]) == exact.id), pair[1] != "user", id_of(pair[0]).lower()))
    return found


def rates_shown(definition: Definition) -> list[str]:
    if units := units_of(definition):
        return [f"{rate_text(definition['fees'][units[0]])} per {units[0][:-1].replace('_', ' ')}", "", "", ""]
    return [rate_text(definition["prices"].get(name)) for name in RATES]


def rate_text(usd: float | None) -> str:
    return "" if usd is None else f"{Decimal(f'{usd:.6g}'):f}"


def as_price_file(definition: Definition) -> str:
    import yaml

    entry: dict[str, Any] = {"model": definition["model"]}
    entry |= {key: value for key, value in definition.items() if value and key != "date"}
    entry["source"] = f"cloned from {id_of(definition)}"
    if "rules" in entry:
        today = datetime.now(UTC).date().isoformat()
        entry["rules"] = [as_multiple(rule, definition["prices"], today) for rule in definition["rules"]]
    heading = "# USD per million tokens; fees are USD per use. A rule's rates apply while its conditions hold.\n"
    if any("times" in rule for rule in entry.get("rules", ())):
        heading += "# A rule with `times` is a multiple of `prices`. For one price at all hours, delete it.\n"
    return heading + yaml.safe_dump(
        {"version": 1, "models": [entry]}, sort_keys=False, default_flow_style=None, width=120
    )
