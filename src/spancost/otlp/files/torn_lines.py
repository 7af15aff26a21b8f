"""Lines of which a part is missing, as after a crash, a full disk or a rotation in the middle of a write."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from spancost.otlp.files.dialects import requests_in
from spancost.support.display import counted

_NAMED = 3
_REQUEST = re.compile(r'\{\s*"resource_?(?:spans|logs|metrics)"', re.IGNORECASE)
_OPENS_LIST = re.compile(r"\[.*,|.{0,80}[\[:]")  # whose items may each have a line


@dataclass
class TornLines:
    count: int = 0
    latest: int = 0
    numbers: list[int] = field(default_factory=list)  # of the first few

    def add(self, number: int) -> None:
        """A follower may read a line again."""
        if number <= self.latest:
            return
        self.count, self.latest = self.count + 1, number
        self.numbers += [number] * (self.count <= _NAMED)

    def warnings(self, path: str) -> list[str]:
        where = ", ".join(map(str, self.numbers)) + " and more" * (self.count > _NAMED)
        name = "standard input" if path == "-" else path
        return [f"{name}: skipped {counted(self.count, 'torn line')}, at line {where}; the rest is used"] * (
            self.count > 0
        )


def is_torn_start(first: str, later: list[str]) -> bool:
    """For a first line that is no document: whether it is torn, and not the start of one that has many lines."""
    if _OPENS_LIST.fullmatch(first.strip()) and not begins_request(first):
        return False
    return any(_request_in(line) is not None for line in later)


def begins_request(line: str) -> bool:
    return _REQUEST.match(line) is not None


def written_after(line: str) -> Any:
    """The whole request that a writer began where the torn one broke off, if there is one."""
    start = max((found.start() for found in _REQUEST.finditer(line)), default=0)
    return _request_in(line[start:]) if start else None


def _request_in(line: str) -> Any:
    try:
        document = json.loads(line) if line.startswith(("{", "[")) else None
        return document if document and any(requests_in(document)) else None
    except (ValueError, RecursionError):
        return None
