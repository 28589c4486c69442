"""Serves the player and a stream of events for it. It takes no input, and reads no files."""

from __future__ import annotations

import asyncio
import errno
import functools
import ipaddress
import re
import socket
import threading
from contextlib import suppress
from typing import Any

from aiohttp import web

from ..base import keys
from ..base.errors import InputError
from . import page
from .live import KINDS

USUAL_PORT = 8642  # so that an open page finds the next mission; any free one if this is taken
POLL = 0.04  # s between two looks for news, for each page
LAST_WORDS = 1.0  # s for which `close` lets the pages take the last messages
MOST_PAGES = 32
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class ViewServer:
    """Runs on a thread of its own. `post` only stores a message, so no browser can delay it."""

    def __init__(self, address: str) -> None:
        self._host, listener = _listen(address)
        bound, port = listener.getsockname()[:2]
        self.local = ipaddress.ip_address(bound).is_loopback
        name = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else self._host
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        self._page = page.html(None)
        self._events = dict.fromkeys(KINDS, b"")
        self._streams: set[asyncio.Task[Any] | None] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(listener)), name="view", daemon=True
        )
        self._thread.start()

    @property
    def announcement(self) -> str:
        reach = "" if self.local else " (anyone who can reach this address can watch)"
        return f"live view at {self.url}{reach}"

    def post(self, kind: str, text: str) -> None:
        """Replace the message of this kind, which is JSON on one line."""
        line = text.replace("\n", " ").replace("\r", " ")
        self._events = self._events | {kind: f"event: {kind}\ndata: {line}\n\n".encode()}

    def close(self) -> None:
        self._closing.set()
        self._thread.join(3 * LAST_WORDS)

    async def _serve(self, listener: socket.socket) -> None:
        application = web.Application()
        application.router.add_get("/", self._show)
        application.router.add_get("/events", self._stream, allow_head=False)
        runner = web.AppRunner(application, access_log=None)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        while not self._closing.is_set():
            await asyncio.sleep(5 * POLL)
        if streams := {task for task in self._streams if task}:
            for stuck in (await asyncio.wait(streams, timeout=LAST_WORDS))[1]:
                stuck.cancel()
        await runner.cleanup()

    async def _show(self, request: web.Request) -> web.Response:
        await self._require_own_page(request)
        return web.Response(body=self._page, content_type="text/html", headers=HEADERS)

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        await self._require_own_page(request)
        if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            raise web.HTTPForbidden(text="Other sites' pages are refused.")
        if len(self._streams) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MOST_PAGES} pages are watching already.")
        response = web.StreamResponse(headers=HEADERS | {"Content-Type": "text/event-stream"})
        sent = dict.fromkeys(KINDS, b"")
        last = False
        self._streams.add(task := asyncio.current_task())
        with suppress(ConnectionError):
            try:
                await response.prepare(request)
                while not last and request.transport:
                    last = self._closing.is_set()
                    for kind, event in self._events.items():
                        if event is not sent[kind]:
                            await response.write(event)
                            sent[kind] = event
                    await asyncio.sleep(POLL)
            finally:
                self._streams.discard(task)
        return response

    async def _require_own_page(self, request: web.Request) -> None:
        """Another site's page says so in `Origin`, or in `Host` if its name points here."""
        host = request.headers.get("Host", "").lower()
        name = re.sub(r"\.?(:\d+)?$", "", host).strip("[]")
        machine = socket.gethostname().lower()
        known = name in ("localhost", self._host.lower(), machine, f"{machine}.local")
        with suppress(ValueError):
            known = known or bool(ipaddress.ip_address(name))
        if not known and request.transport:
            address = request.transport.get_extra_info("sockname")[0]
            known = name in await asyncio.to_thread(_names_in_dns, address)
        if not known or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text=f"Other sites' pages are refused. Open {self.url}")


@functools.cache
def _names_in_dns(address: str) -> set[str]:
    """This computer's full names: by its host name, and by one of its own addresses."""
    return {socket.getfqdn().lower(), socket.getfqdn(address).lower()}


def _listen(address: str) -> tuple[str, socket.socket]:
    parts = re.fullmatch(r"(?:\[([\w:.%]+)\]|([A-Za-z0-9.-]{1,253}))(?::([0-9]{1,5}))?", address)
    if not parts or int(parts[3] or 0) > 65535:
        raise InputError(
            f"view_address: expected HOST or HOST:PORT, such as 127.0.0.1:{USUAL_PORT}, not "
            f"{keys.shown(address)}."
        )
    host = parts[1] or parts[2]
    family = socket.AF_INET6 if parts[1] else socket.AF_INET
    try:
        try:
            return host, socket.create_server((host, int(parts[3] or USUAL_PORT)), family=family)
        except OSError as error:
            if parts[3] or error.errno != errno.EADDRINUSE:
                raise
            return host, socket.create_server((host, 0), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"view_address: cannot listen on {address}: {cause}.") from None
