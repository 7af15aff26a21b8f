"""A URL's parameters, which hold all of a view's state, and the links that lead on from it."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar
from urllib.parse import quote, urlencode

from spancost.analytics.report.cells import Name
from spancost.analytics.report.query import (
    BUILT_IN_KEYS,
    HAS_DOUBT,
    NONE,
    Query,
    filters_of,
    key_of,
    keys_of,
    query_for,
)
from spancost.core.types import NANOS_PER_USD
from spancost.support import typed_values

Number = TypeVar("Number", int, float)

FILTERS = ("since", "until", "timezone", "min_cost", "where", "is", *BUILT_IN_KEYS)
REPORT_PARAMETERS = (*FILTERS, "by", "top", "compare", "budget", "budget_period")
_SYNONYMS = {"tz": "timezone"}
_CHIPS = {"min_cost": "costs at least ", "since": "from ", "until": "to "}
_DEEPER = ("project", "agent", "model", "prompt", "user", "session", "trace")
_WIDER = ("model", "prompt_version", "doubt", HAS_DOUBT)  # a filter on these takes more than a row has
_MAX_PARAMETERS = 100
_FLAG = re.compile(r"(?:^|(?<= ))--(since|until|timezone|by|where|compare)(?=[: ])")


class BadRequest(Exception):
    """The message names the parameters. The first may be all that is wrong."""

    def __init__(self, message: str, *parameters: str) -> None:
        super().__init__(message)
        self.parameters = parameters or (message.partition(":")[0],)


@contextmanager
def as_bad_request(parameter: str = "") -> Iterator[None]:
    """With no parameter, the message names them as flags."""
    try:
        yield
    except ValueError as error:
        if parameter:
            raise BadRequest(f"{parameter}: {error}") from None
        raise BadRequest(_FLAG.sub(r"\1", str(error)), *_FLAG.findall(str(error))) from None


class View:
    def __init__(self, path: str, pairs: Iterable[tuple[str, str]]) -> None:
        self.path = path
        self.pairs = [(_SYNONYMS.get(name, name.replace("-", "_")), value) for name, value in pairs if value]
        if len(self.pairs) > _MAX_PARAMETERS:
            raise BadRequest(f"there are more than {_MAX_PARAMETERS} parameters")

    def checked(self, known: Collection[str]) -> "View":
        for name, _ in self.pairs:
            if name not in known:
                near = typed_values.suggestion(name, known)
                raise BadRequest(f"no parameter is named {name[:60]!r}{near} (known: {', '.join(known)})", name)
        return self

    def all(self, name: str) -> list[str]:
        return [value for each, value in self.pairs if each == name]

    def get(self, name: str, default: str = "") -> str:
        return (self.all(name) or [default])[-1]

    def choice(self, name: str, known: Collection[str]) -> str:
        """The first is the default."""
        if (value := self.get(name, next(iter(known))).lower()) not in known:
            raise BadRequest(f"{name}: {value[:60]!r} is none of {', '.join(filter(None, known))}")
        return value

    def number(self, name: str, read: Callable[[str, float], Number], default: Number, most: float = 1e12) -> Number:
        with as_bad_request(name):
            return read(text, most) if (text := self.get(name)) else default

    def query(self) -> Query:
        with as_bad_request():
            query = query_for(self.get("timezone", "UTC"), self.get("since"), self.get("until"))
            query.by = list(dict.fromkeys(map(keys_of, self.all("by"))))
            query.where = filters_of([text for (name, _), text in self.filters if name != "is"])
        for key, equals, value in (text.partition("=") for text in self.all("is")):
            if not (key and equals):
                raise BadRequest(f"is: {key[:60]!r} is not KEY=VALUE")
            query.exact.append((key, value))
        query.min_nanos = round(self.number("min_cost", typed_values.dollars, 0.0, 1e6) * NANOS_PER_USD)
        query.top, query.compare = self.number("top", typed_values.count, query.top), self.all("compare")
        query.budget = self.number("budget", typed_values.dollars, 0.0) if self.get("budget") else None
        query.is_budget_monthly = self.choice("budget_period", ("month", "all")) == "month"
        return query

    @property
    def filters(self) -> list[tuple[tuple[str, str], str]]:
        """Each parameter that filters by a key, and the same as KEY=VALUE."""
        named = ((name, value) for name, value in self.pairs if name in ("where", "is", *BUILT_IN_KEYS))
        return [((name, value), f"{name}={value}" if name in BUILT_IN_KEYS else value) for name, value in named]

    @property
    def chips(self) -> list[tuple[str, str]]:
        """Each filter in words, and the link that takes it away."""
        words = [(pair, text + NONE * text.endswith("=")) for pair, text in self.filters]
        words += [(pair, _CHIPS[pair[0]] + pair[1]) for pair in self.pairs if pair[0] in _CHIPS]
        return [(text, self.without(pair)) for pair, text in words]

    def replace(self, path: str = "", /, **changes: str) -> str:
        kept = [(name, value) for name, value in self.pairs if name not in changes]
        return url_of(path or self.path, [*kept, *changes.items()])

    def at(self, path: str) -> str:
        """Another view of the same calls."""
        return url_of(path, [(name, value) for name, value in self.pairs if name in FILTERS])

    def without(self, pair: tuple[str, str]) -> str:
        return url_of(self.path, [each for each in self.pairs if each != pair])

    def trace_link(self, trace_id: str) -> str:
        return url_of(f"/trace/{quote(trace_id, safe='')}", [("timezone", self.get("timezone"))])

    def link(self, name: Name) -> str:
        """To exactly the calls of its row, broken down by the next key."""
        if name.key == "trace":
            return self.trace_link(name.value)
        kept = [pair for pair in self.pairs if pair[0] in FILTERS and pair[0] not in name.period]
        keys = {pair: key_of(text.partition("=")[0]) for pair, text in self.filters}
        if name.is_unfiltered:
            kept, keys = [], {}
        for key, value in ((name.key, name.value), *name.also):
            if key in _WIDER or value in ("", NONE) or key_of(key) != key:
                kept.append(("is", f"{key}={value}"))
            else:  # it takes the place of its alternatives
                kept = [pair for pair in kept if pair[0] == "is" or keys.get(pair) != key]
                kept.append((key, value) if key in BUILT_IN_KEYS else ("where", f"{key}={value}"))
        deeper = next((each for each in _DEEPER if each not in (name.key, *dict(name.also), *keys.values())), "model")
        return url_of("/explore", dict.fromkeys([*kept, *name.period.items(), ("by", deeper)]))


def url_of(path: str, pairs: Iterable[tuple[str, str]]) -> str:
    return f"{path}?{urlencode([pair for pair in pairs if pair[1]], errors='replace')}".removesuffix("?")
