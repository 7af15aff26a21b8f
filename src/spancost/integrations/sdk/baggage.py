"""`baggage`: while any processor has it turned on, `attribute_to` sends the owner on to other services."""

import weakref
from collections.abc import Callable, Iterable

from spancost.core import attribution
from spancost.core.types import OWNER_KEYS
from spancost.integrations.clients.baggage_headers import patches

_keys: dict[object, frozenset[str]] = {}  # each processor's


def turn_on(processor: object, carried: Iterable[str]) -> Callable[[], object]:
    """Returns what turns it off, which also happens if the processor is collected."""
    with patches.lock:
        _keys[token := object()] = frozenset((*OWNER_KEYS.values(), *carried))
        attribution.baggage_keys, attribution.is_used = attribution.baggage_keys | _keys[token], True
    patches.apply()
    for hook in attribution.on_enter:
        hook()
    turn_off = weakref.finalize(processor, _turn_off, token)
    turn_off.atexit = False  # calls can still be made then
    return turn_off


def _turn_off(token: object) -> None:
    with patches.lock:
        del _keys[token]
        attribution.baggage_keys = frozenset[str]().union(*_keys.values())
        if not _keys:
            patches.remove()
