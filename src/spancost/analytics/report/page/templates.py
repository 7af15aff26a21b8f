"""Jinja, set up so that text stays text."""

from functools import cache
from importlib.resources import files
from typing import Any

from spancost.analytics.report import cells, phrases, tables
from spancost.support.display import visible
from spancost.support.errors import require


@cache
def environment(*folders: str) -> Any:
    """With this folder's templates, and those of other folders of the package."""
    jinja2 = require("jinja2", "report")
    loader = jinja2.ChoiceLoader(
        [jinja2.PackageLoader("spancost.analytics", each) for each in ("report/page", *folders)]
    )
    made = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    made.filters["visible"] = visible
    made.globals |= {"say": phrases, "tables": tables, "decimals_for": cells.decimals_for}
    for kind in (cells.Badge, cells.Money, cells.Name, cells.Tokens):
        made.tests[kind.__name__.lower()] = lambda cell, kind=kind: isinstance(cell, kind)
    return made


def assets() -> dict[str, str]:
    own = {name: files(__package__).joinpath(name).read_text(encoding="utf-8") for name in ("style.css", "page.js")}
    return own | {"plotly.js": require("plotly.offline", "report").get_plotlyjs()}
