"""Programs are written against these. A change here that is not an addition breaks a promise."""

import inspect
import re
from collections import Counter

import spancost
from spancost.integrations.options import Options
from tests.support import ROOT, python

NAMES = "Alert Budget BudgetExceeded ConfigError CostSpanExporter CostSpanProcessor Decision Estimate"
NAMES += " Recorded Route Spend attribute_to estimate instrument record register_model route track"
OPTIONS = (
    "prices backends meter_provider ledger budgets carry merge_duplicates estimate_usage"
    " read_responses refresh refresh_interval sinks price_sources journal handle_signals baggage metric_labels"
)


def test_the_public_names_and_options():
    assert [getattr(spancost, name).__name__ for name in spancost.__all__] == NAMES.split()
    assert list(Options.__annotations__) == OPTIONS.split()


def test_a_processor_loads_no_library_and_no_feature_that_it_does_not_use():
    program = """
import sys, spancost
spancost.CostSpanProcessor()
libraries = "aiohttp duckdb google.protobuf grpc jinja2 msgspec plotly pydantic".split()
libraries += "rich smtplib sqlalchemy typer yaml".split()
features = "analytics controls integrations.clients ledger plugins.values".split()
print([name for name in libraries + [f"spancost.{each}" for each in features] if name in sys.modules])
from spancost.plugins import *
print(Verdict().action, CallRecord().calls)
"""
    assert python("-c", program).split() == ["[]", "allow", "1"]


def test_the_docs_name_every_option_and_their_links_lead_somewhere():
    for page, names in (("setup", OPTIONS.split()), ("budgets", inspect.signature(spancost.Budget).parameters)):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in names if f"`{name}`" not in text] == []
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_class_has_a_name_of_its_own():
    sources = (path.read_text() for path in (ROOT / "src").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
