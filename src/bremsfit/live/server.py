"""The live page's server. It only ever sends its own few files and the latest state."""

import asyncio
import contextlib
import ipaddress
import json
import socket
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from importlib import resources
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from bremsfit.errors import InputError

DEFAULT_PORT = 8642
_HEARTBEAT_SECONDS = 2.0
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _known_host(header: str, host: str) -> bool:
    """A name of another site that points here (DNS rebinding) must not get the page."""
    name = (
        header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    ).lower()
    exposed = not _is_loopback(host)
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(name).is_loopback or exposed
    return name in ("localhost", host.lower()) or (exposed and name == socket.gethostname().lower())


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _application(state: Callable[[], dict[str, Any]], host: str, closing: threading.Event) -> Any:
    own = resources.files(__package__)
    files = {
        "/": (own / "page.html", "text/html"),
        "/page.css": (own / "page.css", "text/css"),
        "/page.js": (own / "page.js", "text/javascript"),
        "/stack.js": (own / "stack.js", "text/javascript"),
        "/plotly.js": (resources.files("plotly") / "package_data/plotly.min.js", "text/javascript"),
    }

    def send_file(request: Request) -> Response:
        file, kind = files[request.url.path]
        return Response(file.read_bytes(), media_type=kind, headers=_HEADERS)

    async def updates() -> AsyncIterator[str]:
        """Each browser is sent the latest state when it can take one, so none is queued."""
        yield "retry: 1000\n\n"
        sent, sent_at = None, 0.0
        while True:
            ending = closing.is_set()
            if (latest := state()) and (
                latest is not sent or time.monotonic() > sent_at + _HEARTBEAT_SECONDS
            ):
                sent, sent_at = latest, time.monotonic()
                yield f"data: {json.dumps(latest, allow_nan=False)}\n\n"
            if ending:
                return
            await asyncio.sleep(0.01)

    async def send_events(_: Request) -> Response:
        return StreamingResponse(updates(), media_type="text/event-stream", headers=_HEADERS)

    routed = Starlette(
        routes=[*(Route(path, send_file) for path in files), Route("/events", send_events)]
    )

    async def application(scope: Scope, receive: Receive, send: Send) -> None:
        header = dict(scope["headers"]).get(b"host", b"").decode("latin-1")
        refusal = PlainTextResponse("unknown host; open the address that bremsfit printed", 400)
        await (routed if _known_host(header, host) else refusal)(scope, receive, send)

    return application


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if port is None:
            with contextlib.suppress(OSError):
                return socket.create_server((host, DEFAULT_PORT), family=family)
        return socket.create_server((host, port or 0), family=family)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(
            f"cannot serve the page at {host}:{port} ({error}); change --host or --port"
        ) from None


@contextlib.contextmanager
def serving(state: Callable[[], dict[str, Any]], host: str, port: int | None) -> Iterator[str]:
    """Serve the page on a thread, and yield its address."""
    closing = threading.Event()
    config = uvicorn.Config(
        _application(state, host, closing),
        interface="asgi3",
        log_level="critical",
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    with _listen(host, port) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        name = (
            socket.gethostname()
            if host in ("0.0.0.0", "::")
            else f"[{host}]"
            if ":" in host
            else host
        )
        address = f"http://{name}:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield address
        finally:
            closing.set()
            server.should_exit = True
            thread.join(3)
