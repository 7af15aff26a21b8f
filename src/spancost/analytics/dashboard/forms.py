"""A typo in a form keeps the view, and gets a message beside its field."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from spancost.analytics.dashboard.view import BadRequest, View

LABELS = {
    "since": "From",
    "until": "To",
    "timezone": "Zone",
    "where": "Filter",
    "min_cost": "Min cost $",
    "q": "Name",
    "max_input": "Input up to $",
    "max_output": "Output up to $",
    "min_context": "Context from",
    "calls": "Calls",
    "input": "Input tokens",
    "cache_read": "Of those, cached",
    "output": "Output tokens",
}
_FLAGS = {"--where": LABELS["where"], "--by": "Breakdown"}
_MOST_ERRORS = 12


class Typo(NamedTuple):
    typed: str
    message: str


def corrected(
    view: View, came_from: str, make: Callable[[View], dict[str, Any]]
) -> tuple[View, dict[str, Any], dict[str, Typo]]:
    """The nearest view that can be made: a wrong value gives way to that of the page that the form was on."""
    errors: dict[str, Typo] = {}
    for _ in range(_MOST_ERRORS):
        try:
            return view, make(view), errors
        except BadRequest as error:
            before = _view_at(came_from, view.path)
            if not (names := [name for name in error.parameters if view.get(name)]):
                raise
            name = next((each for each in names if view.get(each) != before.get(each)), names[0])
            wrong = next((each for each in view.all(name) if repr(each) in str(error)), view.get(name))
            pairs = [pair for pair in view.pairs if pair != (name, wrong)]
            if name not in errors and name not in dict(pairs):
                pairs += [(name, value) for value in before.all(name) if value != wrong]
            errors.setdefault(name, Typo(wrong, _beside_field(error, name)))
            view = View(view.path, pairs)
    raise BadRequest(f"{_MOST_ERRORS} parameters are wrong")


def in_form_words(warning: str) -> str:
    flag, colon, rest = warning.partition(":")
    return _FLAGS.get(flag, flag) + colon + rest


def _view_at(url: str, path: str) -> View:
    try:
        parts = urlsplit(url)
        return View(path, parse_qsl(parts.query) if parts.path == path else ())
    except (ValueError, BadRequest):
        return View(path, ())


def _beside_field(error: BadRequest, name: str) -> str:
    if name not in LABELS:
        return str(error)
    message = str(error).removeprefix(f"{name}: ")
    for each in error.parameters:
        message = re.sub(rf"\b{re.escape(each)}(?= \()", LABELS.get(each, each), message)
    return message
