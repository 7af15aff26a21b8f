"""A plug-in from what configuration says. Nothing is imported unless it is named."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from spancost.plugins import Action, Policy, PriceSource, Sink
from spancost.support.errors import ConfigError
from spancost.support.typed_values import suggestion

VARIABLE = re.compile(r"\$\{(\w+)\}")


class Seam(NamedTuple):
    group: str  # of entry points
    protocol: type
    method: str


SINKS = Seam("spancost.sinks", Sink, "write")
PRICE_SOURCES = Seam("spancost.price_sources", PriceSource, "models")
POLICIES = Seam("spancost.policies", Policy, "decide")
ACTIONS = Seam("spancost.actions", Action, "run")


def named(given: object) -> tuple[str, dict[str, Any]] | None:
    """A name alone, or `{name: settings}`. None for anything else."""
    if isinstance(given, str):
        return given.strip(), {}
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, settings),) = given.items()
        return (str(name).strip(), dict(settings or {})) if isinstance(settings, Mapping | None) else None
    return None


def load(seam: Seam, given: object, place: str, own: Mapping[str, Callable[..., object]] = {}) -> Any:
    """An object stands for itself. A name is that of one of our `own`, or of an entry point that makes the object."""
    made = given
    if found := named(given):
        name, settings = found
        make = own.get(name.lower()) or _factory(seam, name, place, own)
        try:
            made = make(**{str(key): _filled_in(value) for key, value in settings.items()})
        except Exception as error:
            cause = error if isinstance(error, ConfigError) else f"{name}: {type(error).__name__}: {error}"
            raise ConfigError(f"{place}: {cause}") from error
    if isinstance(made, type) or not isinstance(made, seam.protocol):
        raise ConfigError(f"{place}: should be a name, a name with settings, or an object with {seam.method}()")
    return made


def _factory(seam: Seam, name: str, place: str, own: Mapping[str, object]) -> Any:
    from importlib.metadata import entry_points

    points = entry_points(group=seam.group)
    if name not in points.names:
        known = [*own, *sorted(points.names)]
        listed = f"known: {', '.join(known)}" if known else f"no installed package has an entry point in {seam.group}"
        raise ConfigError(f"{place}: nothing is named {name[:60]!r}{suggestion(name, known)} ({listed})")
    try:
        return points[name].load()
    except Exception as error:
        raise ConfigError(f"{place}: {name} cannot be loaded: {type(error).__name__}: {error}") from error


def _filled_in(value: object) -> object:
    def variable(found: re.Match[str]) -> str:
        if not (text := os.environ.get(found[1], "").strip()):
            raise ConfigError(f"the variable {found[1]} is not set")
        return text

    if isinstance(value, Mapping):
        return {key: _filled_in(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_filled_in, value))
    return VARIABLE.sub(variable, value) if isinstance(value, str) else value
