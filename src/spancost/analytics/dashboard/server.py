"""The dashboard over HTTP. It only answers GET."""

import asyncio
import json
import os
import signal
import ssl
import sys
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from spancost.analytics.dashboard import explore, models, overview, trace
from spancost.analytics.dashboard.access import HEADERS, Access
from spancost.analytics.dashboard.forms import LABELS, corrected, in_form_words
from spancost.analytics.dashboard.site import Site
from spancost.analytics.dashboard.view import REPORT_PARAMETERS, BadRequest, View
from spancost.analytics.report.page.templates import assets, environment
from spancost.support.errors import ConfigError
from spancost.support.listening import Address, silent_log, tls_of
from spancost.support.logs import logger, report_fault

_PAGES: dict[str, tuple[str, Callable[..., dict[str, Any]], Collection[str]]] = {
    "/": ("home.html", overview.page, REPORT_PARAMETERS),
    "/explore": ("explore.html", explore.page, explore.PARAMETERS),
    "/trace": ("trace.html", trace.page, ("id", "timezone")),
    "/trace/{trace_id}": ("trace.html", trace.page, ("timezone",)),
    "/models": ("models.html", models.page, models.PARAMETERS),
    "/model": ("model.html", models.details, ("id",)),
}
_MAX_WAITING = 64
# Seconds to wait for the first figures. A person then sees the progress, and a program has no use for that.
_PAGE_PATIENCE, _PROGRAM_PATIENCE = 0.5, 900
_Answer = Callable[[web.Request], web.Response]


class Dashboard:
    def __init__(self, site: Site, access: Access) -> None:
        self._site, self._access, self._waiting = site, access, 0
        self._threads = ThreadPoolExecutor(2, "spancost: dashboard")
        self.is_loaded = asyncio.Event()

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard])
        for path, page in _PAGES.items():
            app.router.add_get(path, partial(self._in_thread, partial(self._page, *page), _PAGE_PATIENCE))
        for path, answer in {"/api/report": self._report, "/explore.csv": self._csv}.items():
            app.router.add_get(path, partial(self._in_thread, answer, _PROGRAM_PATIENCE))
        app.router.add_get("/api/version", self._version)
        app.router.add_get("/assets/{name}", self._asset)
        app.on_response_prepare.append(_add_headers)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._access.knows(request.headers.get("Host", "")):
            return web.Response(status=403, text="The dashboard does not know this host name. Give it --allow-host.\n")
        if not self._access.admits(request.headers.get("Authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="spancost: the token is the password", charset="UTF-8"'}
            return web.Response(status=401, text="The dashboard needs its token.\n", headers=challenge)
        return await handler(request)

    async def _in_thread(self, answer: _Answer, patience: float, request: web.Request) -> web.Response:
        if self._waiting >= _MAX_WAITING:
            return self._refusal(request, 503, "too many requests are waiting")
        self._waiting += 1
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.is_loaded.wait(), patience)
            if not self.is_loaded.is_set():
                return self._progress(request)
            return await asyncio.wrap_future(self._threads.submit(answer, request))
        except (BadRequest, ConfigError) as error:
            return self._refusal(request, 400 if isinstance(error, BadRequest) else 503, str(error))
        except Exception as error:
            report_fault(error, "answering the dashboard")
            return self._refusal(request, 500, "spancost failed, and its log says why")
        finally:
            self._waiting -= 1

    def _page(
        self, template: str, make: Callable[..., dict[str, Any]], known: Collection[str], request: web.Request
    ) -> web.Response:
        version = self._site.follower.version
        view, parts, errors = corrected(
            View(request.rel_url.raw_path, request.query.items()),
            request.headers.get("Referer", ""),
            lambda view: make(self._site, view.checked(known), **request.match_info),
        )
        warnings = dict.fromkeys([*self._site.follower.problems, *parts.get("warnings", ())])
        parts |= {"version": version, "warnings": map(in_form_words, warnings)}
        return self._render(template, view, parts | ({"errors": errors, "status": 400} if errors else {}))

    def _progress(self, request: web.Request) -> web.Response:
        doing, done, total = self._site.follower.progress
        message = f"The sources are still being read. {doing}" + (f": {done / total:.0%}" if total else "")
        if not request.path.startswith("/api/") and not request.path.endswith(".csv"):
            return self._render(
                "loading.html", View(request.path, ()), {"progress": message, "done": done, "total": total}
            )
        return self._refusal(request, 503, message)

    def _report(self, request: web.Request) -> web.Response:
        return web.json_response(overview.report(self._site, _view_of(request, REPORT_PARAMETERS)))

    def _csv(self, request: web.Request) -> web.Response:
        text = explore.download(self._site, _view_of(request, explore.PARAMETERS))
        saved = {"Content-Disposition": 'attachment; filename="costs.csv"'}
        # With a byte-order mark, Excel reads the file as UTF-8.
        return web.Response(body=text.encode("utf-8-sig"), content_type="text/csv", charset="utf-8", headers=saved)

    async def _version(self, _: web.Request) -> web.Response:
        return web.Response(text=json.dumps(self._site.follower.version), content_type="application/json")

    async def _asset(self, request: web.Request) -> web.Response:
        if (text := (await asyncio.to_thread(_assets)).get(name := request.match_info["name"])) is None:
            raise web.HTTPNotFound
        kind = "text/css" if name.endswith(".css") else "text/javascript"
        return web.Response(text=text, content_type=kind, headers={"Cache-Control": "private, max-age=600"})

    def _refusal(self, request: web.Request, status: int, message: str) -> web.Response:
        if request.path.startswith("/api/"):
            return web.json_response({"error": message}, status=status)
        return self._render("base.html", View(request.path, ()), {"status": status, "warnings": [message]})

    def _render(self, template: str, view: View, parts: dict[str, Any]) -> web.Response:
        shared = {
            "view": view,
            "title": self._site.title,
            "prices_date": self._site.prices.date,
            "errors": {},
            "labels": LABELS,
        }
        text = environment("dashboard/pages").get_template(template).render(shared | parts)
        return web.Response(status=parts.get("status", 200), text=text, content_type="text/html")


def _view_of(request: web.Request, known: Collection[str]) -> View:
    return View(request.rel_url.raw_path, request.query.items()).checked(known)


@cache
def _assets() -> dict[str, str]:
    own = ("dashboard.css", "dashboard.js")
    return assets() | {name: files(__package__).joinpath("pages", name).read_text(encoding="utf-8") for name in own}


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


async def serve(site: Site, access: Access, until_input_ends: bool) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    if until_input_ends:
        threading.Thread(target=_after_input, args=[partial(loop.call_soon_threadsafe, stop.set)], daemon=True).start()
    app, tls = (dashboard := Dashboard(site, access)).application(), tls_of(access.certificate, access.key)
    await (runner := web.AppRunner(app, access_log=None, shutdown_timeout=2, logger=silent_log())).setup()
    try:
        await _listen(runner, access, tls)
        loading, stopping = asyncio.ensure_future(asyncio.to_thread(site.follower.start)), loop.create_task(stop.wait())
        await asyncio.wait((loading, stopping), return_when=asyncio.FIRST_COMPLETED)
        if loading.done():
            loading.result()
            dashboard.is_loaded.set()
            logger.info("It has read its sources")
        await stopping
    finally:
        await runner.cleanup()
        site.follower.close()


async def _listen(runner: web.AppRunner, access: Access, tls: ssl.SSLContext | None) -> None:
    try:
        await web.TCPSite(runner, *access.address, ssl_context=tls).start()
    except OSError as error:
        raise ConfigError(f"cannot listen on {access.address}: {error.strerror or error}") from None
    bound = Address(access.address.host, runner.addresses[0][1])
    logger.info("The dashboard is at %s://%s/", "https" if tls else "http", bound)


def _after_input(then: Callable[[], object]) -> None:
    with suppress(OSError, RuntimeError):  # the loop may have stopped already
        os.read(sys.stdin.fileno(), 1)
        then()
