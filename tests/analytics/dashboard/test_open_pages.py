"""In a browser: a page that stays open while its sources change, directly and behind a real proxy."""

import os
import shutil
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import pytest

from spancost.analytics.dashboard.following.budgets import FollowedBudgets
from spancost.analytics.dashboard.following.follower import Follower
from spancost.core.catalog.live import LivePrices
from tests.browser import go, watched_page
from tests.dashboards import Serving, dashboard
from tests.support import ROOT, App, chat, eventually, free_port, lines, otlp_request, otlp_span


def call(number, trace_id=1):
    return lines(otlp_request(otlp_span(number, chat(), trace_id=trace_id)))


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def test_a_redraw_keeps_open_rows_and_the_focus_and_waits_for_selected_text_with_a_sign(browser, write):
    with dashboard(path := write("t.jsonl", call(1))) as serving:
        page, problems = watched_page(browser, 1200, serving.url)
        page.goto(serving.url)
        page.locator("summary").focus()
        page.keyboard.press("Enter")
        append(path, call(2))
        page.wait_for_selector("details[open] summary:focus:has-text('2 calls')")
        page.locator(".figure").first.select_text()
        append(path, call(3))
        page.wait_for_selector("#paused")
        assert page.locator(".figure").first.inner_text() == "$0.007"
        page.evaluate("getSelection().removeAllRanges()")
        page.wait_for_selector(".figure >> text='$0.0105'")
        assert (page.is_visible("#paused"), problems) == (False, [])


def test_every_page_says_why_it_may_be_stale(browser, write):
    path, prices = write("t.jsonl", call(1)), write("p.yaml", "models: [{model: gpt-4o, prices: {input: 1}}]")
    with dashboard(path, "--prices", prices) as serving:
        page, _ = watched_page(browser, 1200, serving.url)
        page.goto(f"{serving.url}/trace/1")
        write("p.yaml", "models: [{model: gpt-4o, prices: {inptu: 2}}]")
        page.wait_for_selector(".warning:has-text('last good prices')")
        append(path, call(2))
        page.wait_for_selector("text=$0.002 for 2 calls")
        write("t.jsonl", call(3))  # so that all is read again, at the last good prices
        page.wait_for_selector("text=$0.001 for 1 call")
        os.remove(path)
        page.wait_for_selector(".warning:has-text('may be out of date')")
        for each in ("/", "/explore", "/models", "/model?id=gpt-4o"):
            assert "may be out of date" in serving.text(each)


def test_it_shows_its_progress_until_the_sources_are_read(browser, tmp_path):
    os.mkfifo(pipe := tmp_path / "slow")
    command = [sys.executable, "-m", "spancost", "serve", pipe, "--http", str(port := free_port())]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "dashboard is at" in process.stderr.readline()
            page, problems = watched_page(browser, 1200, url := f"http://127.0.0.1:{port}")
            page.goto(f"{url}/?by=user")
            assert "still being read" in page.inner_text("#loading")
            pipe.write_text(call(1))
            page.wait_for_selector(".figure >> text='$0.0035'")
            assert (page.url, problems) == (f"{url}/?by=user", [])
        finally:
            process.kill()


def test_a_page_is_drawn_again_when_a_period_can_have_ended(monkeypatch):
    follower, versions = Follower(None, LivePrices(), FollowedBudgets(None, False)), []
    for seconds in (3600 - 900, 3599, 3600):
        monkeypatch.setattr("time.time", lambda seconds=seconds: seconds)
        versions.append(follower.version)
    assert versions[0] == versions[1] != versions[2]


@contextmanager
def nginx(folder, upstream_port):
    """With the manual's own settings."""
    if not (program := shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("nginx is not installed")
    location = (ROOT / "docs/dashboard.md").read_text().partition("```nginx\n")[2].partition("```")[0]
    places = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (settings := folder / "nginx.conf").write_text(
        textwrap.dedent(f"""
            daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
            http {{ access_log off; {places}
                server {{ listen 127.0.0.1:{(port := free_port())}; {location.replace("4319", str(upstream_port))} }} }}
        """)
    )
    with subprocess.Popen([program, "-c", settings, "-e", "stderr"]) as process:
        try:
            eventually((folder / "nginx.pid").exists)
            yield Serving(process, port, 0, "")
        finally:
            process.terminate()


def test_it_follows_each_kind_of_ledger_through_a_reverse_proxy(any_ledger, browser, tmp_path):
    app = App(ledger=any_ledger)
    with (
        dashboard(any_ledger, "--token", "secret", "--allow-host", "costs.example.com") as serving,
        nginx(tmp_path, serving.http_port) as proxy,
    ):
        for host, token, status in (
            ("costs.example.com", "secret", 200),
            ("costs.example.com", "", 401),
            ("other", "secret", 403),
        ):
            assert (
                proxy.ask("GET", "/api/report", headers={"Host": host, "Authorization": f"Bearer {token}"}).status
                == status
            )
        page = browser.new_page(http_credentials={"username": "any", "password": "secret"})
        page.goto(proxy.url)
        for total in ("$0.0035", "$0.007"):
            app.span(chat())
            page.wait_for_selector(f".figure >> text='{total}'")
        page.wait_for_selector(".panel .js-plotly-plot")
        go(page, page.get_by_role("link", name="open", exact=True).first)
        assert (page.url.startswith(f"{proxy.url}/trace/"), "per million" in page.inner_text(".arithmetic")) == (
            True,
            True,
        )
    app.provider.shutdown()
