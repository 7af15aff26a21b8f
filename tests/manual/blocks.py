"""The code blocks of the README and the manual. Each has a comment above it that says how it is tested:

    <!-- not run: the reason -->
    <!-- test
    shows: text that it prints, with " ... " for anything in between
    writes: file, and text in it
    sends: USD of the priced span that reaches the OTLP receiver | an attribute that it has
    serves: as `sends`, for a relay, which is given a call on its default port and then stopped
    answers: text of the first page, for a dashboard, which is then stopped
    -->

A shell block has one check for each command, in order. A page's blocks run in order, in one folder. Settings:
`file: NAME` saves the block, and its check is that a later block uses it; `continues` runs a program after the
one before; `calls` adds one OpenAI call at the end; `framework: NAME` runs it where frameworks/NAME.txt is installed.
"""

import re
from dataclasses import dataclass

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHECKS = ("shows", "writes", "sends", "serves", "answers")
_BLOCK = re.compile(r"(?:<!--((?:(?!-->).)*)-->\n)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@dataclass
class Block:
    place: str
    language: str
    code: str
    comment: str

    @property
    def is_run(self):
        return self.comment.startswith("test")

    @property
    def lines(self):
        pairs = (line.partition(":") for line in self.comment.removeprefix("test").strip().splitlines())
        return [(key.strip(), value.strip()) for key, _, value in pairs] if self.is_run else []

    @property
    def checks(self):
        return [(key, value) for key, value in self.lines if key in CHECKS]

    @property
    def settings(self):
        return {key: value for key, value in self.lines if key not in CHECKS}

    @property
    def commands(self):
        return [line for line in self.code.replace("\\\n", "").splitlines() if line.strip() and line[0] != "#"]


def blocks_of(page):
    text = page.read_text()
    return [
        Block(f"{page.name}:{text.count(chr(10), 0, found.end(2)) + 1}", found[2], found[3], (found[1] or "").strip())
        for found in _BLOCK.finditer(text)
    ]
