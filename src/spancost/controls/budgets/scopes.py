"""The names by which budgets and rules tell whose a call is: ours, or else a carried attribute's."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator

from spancost.core.catalog.schema import Text
from spancost.core.types import OWNER_KEYS
from spancost.support import typed_values
from spancost.support.errors import ConfigError

OWNERS = ("project", "agent", "session", "user")
FIELDS = (*OWNERS, "trace_id", "provider", "model")  # of a plug-in's values
_OURS = {name: name for name in (*FIELDS, "trace")} | {OWNER_KEYS[name]: name for name in OWNERS}


def _scope(value: object) -> object:
    """Ours are taken in any letter case, and an attribute's is kept."""
    return _OURS.get(str(typed_values.word(value)), typed_values.text(value))


def _keys(data: object) -> object:
    if isinstance(data, dict) and len({str(_scope(key)) for key in data}) < len(data):
        raise ValueError("a key is given twice")
    return data


Scope = Annotated[Text, BeforeValidator(_scope)]
SCOPED_KEYS = BeforeValidator(_keys)


def is_attribute(scope: str) -> bool:
    return scope not in _OURS


def refuse_others(scopes: Iterable[str], allowed: Collection[str], key: str) -> None:
    for scope in scopes:
        if not (is_attribute(scope) or scope in allowed):
            raise ValueError(f"{key}: should be {', '.join(allowed)} or a carried attribute, not {scope!r}")


def check_carried(scopes: Iterable[str], carried: Collection[str], place: str) -> None:
    for scope in scopes:
        if is_attribute(scope) and scope not in carried:
            near = typed_values.suggestion(scope, [*carried, *OWNERS, "trace"]) or "."
            raise ConfigError(
                f"{place}: nothing carries {scope!r} to the calls{near}"
                f" If it is an attribute, name it in carry=[...], SPANCOST_CARRY or --carry."
            )


def owner_key(scope: str) -> str:
    return OWNER_KEYS[scope] if scope in OWNERS else scope


def value_in(owned: Any, scope: str) -> str:
    """Of a `CallRecord`, a `Check` or an `Event`."""
    value: str = owned.attributes.get(scope, "") if is_attribute(scope) else getattr(owned, scope)
    return value


def as_fields(values: dict[str, str]) -> dict[str, Any]:
    """The keywords that give one of those these values."""
    attributes = {scope: value for scope, value in values.items() if is_attribute(scope)}
    return {scope: value for scope, value in values.items() if scope not in attributes} | {"attributes": attributes}
