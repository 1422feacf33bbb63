"""Starting all that `pm25 serve` runs, in order, and stopping it in reverse."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from socket import socket

from filelock import Timeout

from flows.server.connection import SERVE_LOCK, address_path, configure_prefect, connect, use_own_server
from flows.server.embedded import EmbeddedServer, listen, local_url
from flows.server.release_site import serve_releases
from tasks.base.files import write_text
from tasks.base.store.workspace import Workspace
from tasks.errors import InputError, RunError
from tasks.settings import Settings

AUTH_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def require_authentication(host: str) -> str | None:
    """The `user:password` that both servers ask for. Only loopback may do without."""
    auth_string = os.environ.get(AUTH_VARIABLE)
    if auth_string is None and _is_loopback(host):
        return None
    if not all((auth_string or "").partition(":")):
        raise InputError(
            f"Set {AUTH_VARIABLE} to user:password before listening on {host}. "
            "Whoever reaches the Prefect API can run code on this machine."
        )
    return auth_string


@contextmanager
def _own_server(workspace: Workspace, listener: socket, auth_string: str | None) -> Iterator[EmbeddedServer]:
    configure_prefect(workspace)
    environment = {
        "PREFECT_SERVER_UI_API_URL": "/api",  # whatever name the browser knows this machine by
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.prefect / "ui"),  # the installation may be read-only
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": local_url(listener),  # or any page in a browser here could use the API
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # the memo would outlive a deleted database
    }
    with EmbeddedServer(workspace, listener, environment) as server:
        use_own_server(f"{server.url}/api", auth_string)
        server.wait_until_ready()
        write_text(address_path(workspace), f"{server.url}/api")
        try:
            yield server
        finally:
            address_path(workspace).unlink(missing_ok=True)


def _prepare_for_schedule(settings: Settings, releases_url: str) -> Settings:
    operations = settings.operations
    operations = operations.model_copy(update={"releases_url": operations.releases_url or releases_url})
    return settings.model_copy(update={"operations": operations})


def serve(workspace: Workspace, settings: Settings) -> None:
    operations = settings.operations
    auth_string = require_authentication(operations.host)
    if settings.month:
        raise InputError(f"month is set to {settings.month}, so a schedule would never move on. Remove that setting.")
    with ExitStack() as stack:
        try:
            stack.enter_context(workspace.lock(SERVE_LOCK).acquire(timeout=1))
        except Timeout:
            raise RunError(f"`pm25 serve` is already running on {workspace.root}.") from None
        address_path(workspace).unlink(missing_ok=True)
        site = stack.enter_context(listen(operations.host, operations.releases_port))
        server = None
        if not os.environ.get("PREFECT_API_URL"):
            server = stack.enter_context(_own_server(workspace, listen(operations.host, operations.port), auth_string))
        stack.enter_context(connect(workspace))
        stack.enter_context(serve_releases(workspace.releases, site, auth_string))
        os.chdir(workspace.root)  # Prefect looks for flows in the current folder first, where anything may lie

        from flows.service.supervisor import supervise

        supervise(workspace, _prepare_for_schedule(settings, local_url(site)), local_url(site), server)
