"""In a browser: typos, chips, going back, and the box for a trace's id."""

import pytest

from tests.browser import card, cells, go, watched_page
from tests.dashboards import dashboard
from tests.support import chat, lines, otlp_request, otlp_span

TRACE = 0x0AF7651916CD43DD8448EB211C80319C


@pytest.fixture(scope="module")
def serving(tmp_path_factory):
    spans = (
        otlp_span(0xB7AD6B7169203331, chat() | {"user.id": "ann"}, trace_id=TRACE, name="draft the reply"),
        otlp_span(2, chat(input=3000) | {"user.id": "bob"}, trace_id=0x53995C3F42CD8AD8, start=-5 * 86_400_000),
    )
    (path := tmp_path_factory.mktemp("forms") / "t.jsonl").write_text(lines(otlp_request(*spans)))
    with dashboard(path) as running:
        yield running


def submit(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def total(page):
    return page.locator(".figure").first.inner_text()


@pytest.mark.parametrize(
    ("label", "typed", "message"),
    [
        ("From", "soon", "'soon'"),
        ("To", "2026-12-01", "From (2026-12-17 00:00) is not before To (2026-12-02 00:00)"),
        ("Zone", "Europe/Berln", "did you mean 'Europe/Berlin'"),
        ("Filter", "user", "'user' is not KEY=VALUE"),
        ("Min cost $", "much", "'much'"),
    ],
)
def test_a_typo_keeps_the_form_and_the_view(serving, browser, label, typed, message):
    page, _ = watched_page(browser, 360, serving.url)
    page.goto(url := f"{serving.url}/?where=model%3Dgpt-4o&since=2026-12-17")
    for _ in range(2):
        submit(page, label, typed)
        field = page.get_by_label(label, exact=True)
        said = page.inner_text(f"#{field.get_attribute('aria-describedby')}")
        assert (field.input_value(), message in said, "--" in said) == (typed, True, False), said
        assert (total(page), page.url, page.evaluate("document.documentElement.scrollWidth")) == ("$0.0035", url, 360)


def test_a_typo_among_the_models_or_in_the_address(serving, browser):
    page, _ = watched_page(browser, 1200, serving.url)
    page.goto(f"{serving.url}/models?q=gpt-4o-mini")
    submit(page, "Of those, cached", "9000")
    assert ("part of the input" in page.inner_text(".typo"), "gpt-4o-mini" in page.inner_text("#listed")) == (
        True,
        True,
    )
    page.goto(f"{serving.url}/?sinse=7d&user=an")
    warnings = page.locator(".warning").all_inner_texts()
    assert ("did you mean 'since'" in warnings[0], warnings[1][:31]) == (True, "Filter: no call has the user 'a")


def test_each_filter_has_a_chip_and_going_back_shows_the_fields_of_the_figures(serving, browser):
    page, problems = watched_page(browser, 1200, serving.url)
    page.goto(f"{serving.url}/?min_cost=0.001&since=2026-12-01&is=agent%3D")
    chips = ["agent=(none) ✕", "costs at least 0.001 ✕", "from 2026-12-01 ✕"]
    assert page.locator(".chips a").all_inner_texts() == chips
    submit(page, "From", "2026-12-17")
    assert total(page) == "$0.0035"
    page.go_back()
    assert (total(page), page.get_by_label("From").input_value()) == ("$0.012", "2026-12-01")
    go(page, page.get_by_role("link", name=chips[1]))
    assert ("min_cost" in page.url, problems) == (False, [])


def test_the_box_takes_a_traces_id_as_tools_show_it(serving, browser):
    page, _ = watched_page(browser, 1200, serving.url)
    page.goto(f"{serving.url}/models")
    submit(page, "Trace id", f" traceparent: 00-{TRACE:032x}-00f067aa0ba902b7-01")
    assert (page.inner_text("h1"), "draft the reply" in page.inner_text("summary")) == (f"Trace {TRACE:032x}", True)
    submit(page, "Trace id", "not an id")
    assert ("hex digits" in page.inner_text(".warning"), page.get_by_label("Trace id").input_value()) == (
        True,
        "not an id",
    )
    forms = (
        f"0x{TRACE:032X}",
        f"{TRACE:x}",
        "0af76519-16cd-43dd-8448-eb211c80319c",
        "8448eb211c80319c",
        "b7ad6b7169203331",
    )
    for text in forms:
        assert f"Trace {TRACE:032x}" in serving.text(f"/trace?id={text}")
    assert f"Trace {0x53995C3F42CD8AD8:032x}" in serving.text("/trace/53995C3F42CD8AD8")


def test_a_models_page_marks_the_rule_in_force_and_a_search_keeps_to_its_provider(browser, write):
    rules = "[{before: 2020-01-01, prices: {input: 9}}, {hours: 00:00-00:00, times: 2}, {above: 9, times: 3}]"
    past = "{model: past, prices: {input: 1}, rules: [{before: 2020-01-01, times: 2}]}"
    prices = write("p.yaml", f"models: [{{model: house, prices: {{input: 1}}, rules: {rules}}}, {past}]")
    with dashboard(write("t.jsonl", ""), "--prices", prices) as serving:
        assert ["None is in force" in serving.text(f"/model?id={each}") for each in ("house", "past")] == [
            False,
            True,
        ]
        page, problems = watched_page(browser, 1200, serving.url)
        page.goto(f"{serving.url}/model?id=house")
        assert cells(page.locator("tr:has(.badge)")) == ["hours 00:00-00:00", "input 2", "in force now"]
        assert cells(card(page, "List prices now")) == ["input", "$2 per million"]
        for provider, names in (("anthropic", []), ("openai", ["openai/gpt-4o"])):
            page.goto(f"{serving.url}/models?q=gpt-4o&provider={provider}")
            assert (page.locator("#listed td a").all_inner_texts()[:1], problems) == (names, [])
