"""Headless Chromium, which reaches nothing but loopback."""

import os
import shutil

import pytest

from spancost import attribute_to
from tests.support import App, agent, chat, python

NASTY = [
    "<script>window.ran = 1</script>",
    "=cmd|' /C calc'!A0",
    "\x1b[31m[bold]red[/]\u202e",
    "a;@SUM(1)",
    '"><img src=x onerror="window.ran=1">',
]


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update"]
    quiet.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet, chromium_sandbox=False)


def watched_page(browser, width, origin):
    """A page, and the list of its errors and of its requests to anywhere else."""
    page, problems = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: request.url.startswith(origin) or problems.append(request.url))
    return page, problems


def go(page, link):
    with page.expect_navigation():
        link.click()


def card(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def cells(row):
    return [" ".join(text.split()) for text in row.locator("td").all_text_contents()]


def ledger_of(data, path):
    if data == "month":
        python("examples/sample_month.py", path)
        return path
    app = App(ledger=path)
    for name in {"nasty names": NASTY, "one call": ["one"], "none": []}[data]:
        with attribute_to(project=name, agent=name * 9, user=name, session=name, prompt=name, attributes={name: name}):
            app.span(chat() | ({"gen_ai.request.model": name} if name == NASTY[0] else {}), app.start(agent()))
    app.provider.shutdown()
    return path
