"""A user's definitions: from a file or from `register_model`, with their bases filled in."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, cast

from spancost.core.catalog.definitions import Adjustment, Definition, PriceRule, id_of, names_of
from spancost.core.catalog.hosts import domains_of
from spancost.core.catalog.index import Index
from spancost.core.catalog.lookup import Catalog, OwnPrices
from spancost.core.catalog.multiples import with_prices
from spancost.core.catalog.price_table import read_table
from spancost.core.catalog.schema import ModelEntry, PriceFile
from spancost.support import config_files, typed_values
from spancost.support.errors import ConfigError

_LOOKS_PER_TOKEN = 0.001  # the cheapest listed models cost about ten times this per million
_MAX_CHAIN = 100


def read_price_file(
    path: str, registered: Index | None = None, fetched: Index | None = None, supplied: Sequence[Index] = ()
) -> OwnPrices:
    own = OwnPrices(supplied=supplied)
    table = partial(read_table, warn=lambda text: own.warnings.append(f"{path}: {text}"))
    file = config_files.load(path, PriceFile, own.warnings, table)
    places = [f"{path}: models[{at}] ({entry.model or entry.extends})" for at, entry in enumerate(file.models)]
    definitions = _Bases(
        file.models, places, Catalog(OwnPrices(supplied=supplied), registered, fetched), path
    ).definitions()
    claimed: dict[tuple[str, str], int] = {}
    for at, definition in enumerate(definitions):
        for name in names_of(definition):
            if (first := claimed.setdefault((definition.get("provider", ""), name), at)) != at:
                raise ConfigError(f"{places[at]}: model: {name!r} is already defined by models[{first}]")
        own.index.add(definition)
        own.warnings += warnings_about(file.models[at], places[at])

    catalog = Catalog(own, registered, fetched)
    own.aliases = {name: _target(name, file.aliases, catalog, path) for name in file.aliases}
    own.adjustments = _adjustments(file, catalog, path, own.warnings)
    for host, provider in file.hosts.items():
        _check_provider(provider, catalog, f"{path}: hosts.{host}")
        own.hosts[domains_of(host.removeprefix("*."))[0]] = provider
    return own


def define(fields: dict[str, Any], catalog: Catalog, origin: str) -> tuple[Definition, list[str]]:
    entry = config_files.validate(fields, ModelEntry, origin)
    return _Bases([entry], [origin], catalog, "register_model").definitions()[0], warnings_about(entry, origin)


def warnings_about(entry: ModelEntry, place: str) -> list[str]:
    warnings = [
        f"{place}: prices.{name}: {rate:g} looks like a price per token; prices are USD per million tokens"
        for prices in (entry.prices, *(rule.prices for rule in entry.rules or ()))
        for name, rate in prices.items()
        if 0 < rate < _LOOKS_PER_TOKEN
    ]
    if not entry.extends and entry.prices and "input" not in entry.prices:
        warnings.append(f"{place}: prices: with no input price, plain input tokens are free")
    return warnings


class _Bases:
    """Resolves `extends`. A base is another entry of the same file, or else a definition that is already in force."""

    def __init__(self, entries: list[ModelEntry], places: list[str], catalog: Catalog, source: str) -> None:
        self._entries, self._places, self._catalog, self._source = entries, places, catalog, source
        self._done: dict[int, Definition] = {}
        self._positions: dict[str, int] = {}
        for at, entry in enumerate(entries):
            if entry.model:
                self._positions.setdefault(entry.model.lower(), at)
                self._positions[f"{entry.provider}/{entry.model.lower()}"] = at

    def definitions(self) -> list[Definition]:
        return [self._definition(at, ()) for at in range(len(self._entries))]

    def _definition(self, at: int, chain: tuple[int, ...]) -> Definition:
        if at not in self._done:
            entry = self._entries[at]
            fields: dict[str, Any] = {"source": self._source} | entry.plain()
            base = self._base(at, (*chain, at)) if fields.pop("extends", None) else None
            plain = (base["prices"] if base else {}) | fields.get("prices", {})
            for number, rule in enumerate(fields.get("rules", ())):
                try:
                    fields["rules"][number] = with_prices(rule, plain)
                except ValueError as error:
                    raise ConfigError(f"{self._places[at]}: rules[{number}].{error}") from None
            self._done[at] = _extend(base, fields) if base else cast(Definition, {"prices": {}} | fields)
        return self._done[at]

    def _base(self, at: int, chain: tuple[int, ...]) -> Definition:
        name = self._entries[at].extends or ""
        other = self._positions.get(name, at)
        if other not in chain and len(chain) < _MAX_CHAIN:
            return self._definition(other, chain)
        if other == at and (found := self._catalog.resolve(name)):
            return found.definition
        if name in self._positions:
            circle = " -> ".join(str(self._entries[each].model) for each in (*chain[-8:], other))
            cause = "a cycle" if other in chain else f"a chain of more than {_MAX_CHAIN}"
            raise ConfigError(f"{self._places[at]}: extends: {cause}: {circle}")
        raise ConfigError(f"{self._places[at]}: extends: {_missing(name, self._catalog, self._positions)}")


def _extend(base: Definition, fields: dict[str, Any]) -> Definition:
    # Under a name of its own a clone answers to nothing else, and at any provider unless it names one.
    dropped = ("date", "names", "match", "provider") if "model" in fields else ("date", "names")
    clone: dict[str, Any] = {key: value for key, value in base.items() if key not in dropped} | fields
    clone["prices"] = base["prices"] | fields.get("prices", {})
    clone["fees"] = base.get("fees", {}) | fields.get("fees", {})
    inherited = [rule for each in base.get("rules", ()) if (rule := _under_own_prices(each, fields))]
    clone["rules"] = [] if fields.get("rules") == [] else inherited + fields.get("rules", [])
    return cast(Definition, clone)


def _under_own_prices(rule: PriceRule, fields: dict[str, Any]) -> PriceRule | None:
    """A price that the user states holds on all days and at all hours. Thresholds and service tiers stay the base's."""
    if "above" in rule or "service_tier" in rule:
        return rule
    kept = rule.copy()
    kept["prices"] = {
        name: rate for name, rate in rule.get("prices", {}).items() if name not in fields.get("prices", ())
    }
    kept["fees"] = {name: rate for name, rate in rule.get("fees", {}).items() if name not in fields.get("fees", ())}
    return kept if kept["prices"] or kept["fees"] else None


def _target(name: str, aliases: dict[str, str], catalog: Catalog, path: str) -> str:
    chain = [name]
    while (target := aliases[chain[-1]]) in aliases:
        if target in chain or len(chain) > _MAX_CHAIN:
            raise ConfigError(f"{path}: aliases.{name}: a cycle: {' -> '.join([*chain[-8:], target])}")
        chain.append(target)
    if catalog.resolve(target) is None:
        raise ConfigError(f"{path}: aliases.{name}: {_missing(target, catalog)}")
    return target


def _adjustments(file: PriceFile, catalog: Catalog, path: str, warnings: list[str]) -> list[Adjustment]:
    adjustments: dict[tuple[str | None, str | None], Adjustment] = {}
    for at, entry in enumerate(file.adjustments):
        place, adjustment = f"{path}: adjustments[{at}]", cast(Adjustment, entry.plain())
        if entry.provider:
            _check_provider(entry.provider, catalog, place)
        if entry.model:
            if (found := catalog.resolve(entry.model, entry.provider)) is None:
                raise ConfigError(f"{place}: model: {_missing(entry.model, catalog)}")
            adjustment["model"] = (id_of(found.definition) if "/" in entry.model else found.definition["model"]).lower()
        if adjustments.setdefault((entry.provider, adjustment.get("model")), adjustment) is not adjustment:
            raise ConfigError(f"{place}: an earlier adjustment has the same provider and model")
        if 0 < (percent := entry.discount or entry.markup or 0) < 1:
            warnings.append(
                f"{place}: {percent:g} is read as {percent:g}%; write {percent * 100:g} for {percent * 100:g}%"
            )
    return list(adjustments.values())


def _check_provider(provider: str, catalog: Catalog, place: str) -> None:
    if not catalog.knows_provider(provider):
        known = {definition.get("provider", "") for definition, _ in catalog.definitions()}
        raise ConfigError(f"{place}: provider: none is named {provider!r}{typed_values.suggestion(provider, known)}")


def _missing(name: str, catalog: Catalog, others: Iterable[str] = ()) -> str:
    known = [*others, *(id_of(definition).lower() for definition, _ in catalog.definitions())]
    return f"no definition is named {name!r}{typed_values.suggestion(name, known)}"
