"""Finding a Prefect server for a command, or starting one. Importing this does not import Prefect."""

import gc
import logging
import os
import secrets
import urllib.request
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

from flows.server.embedded import EmbeddedServer
from flows.server.shortcuts import lean_server_variables, send_task_records
from tasks.errors import RunError
from tasks.store.workspace import Workspace, is_held

SERVE_LOCK = "serve"
EVERY_RUN_NEEDS = ("flows.monthly", "prefect.flow_engine", "prefect.task_engine", "tasks.steps.s1_ingest.pipeline")
# A server for one command needs no UI, schedules or automations.
TEMPORARY_SERVER = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


def address_path(workspace: Workspace) -> Path:
    """Where `pm25 serve` leaves the address of its API."""
    return workspace.prefect / "api_url.txt"


def configure_prefect(workspace: Workspace) -> None:
    """Prefect reads its settings once, on import, and passes them on to the processes that it starts."""
    workspace.prefect.mkdir(mode=0o700, exist_ok=True)
    os.environ.setdefault("PREFECT_HOME", str(workspace.prefect))
    os.environ.setdefault("PREFECT_LOGGING_SETTINGS_PATH", str(Path(__file__).with_name("logging.yml")))
    os.environ.setdefault("PREFECT_LOGGING_TO_API_BATCH_INTERVAL", "0.2")  # a flow waits this long at its end
    logging.raiseExceptions = False  # a log line that a failing server refuses would bury the failure itself
    loggers = {"pm25", *os.environ.get("PREFECT_LOGGING_EXTRA_LOGGERS", "").split(",")} - {""}
    os.environ.update(
        DO_NOT_TRACK="1",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        PREFECT_SERVER_EPHEMERAL_ENABLED="false",
        PREFECT_LOGGING_EXTRA_LOGGERS=",".join(sorted(loggers)),
        PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW="ignore",
    )


def use_own_server(api_url: str, auth_string: str | None, download_urls: Sequence[str]) -> None:
    os.environ["PREFECT_API_URL"] = api_url
    if auth_string:
        os.environ["PREFECT_API_AUTH_STRING"] = auth_string
    exempt_from_proxy(api_url, download_urls)


def check_server(api_url: str) -> None:
    """Fail now, in a sentence, where Prefect would retry for a minute."""
    import httpx
    from prefect import get_client

    shown = api_url.rpartition("@")[2]  # without any password
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        advice = "Set PREFECT_API_AUTH_STRING" if status in (401, 403) else "Check that PREFECT_API_URL ends in /api"
        raise RunError(f"The Prefect server at {shown} answered with status {status}. {advice}.") from error
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        raise RunError(
            f"No Prefect server answers at {shown} ({type(error).__name__}). Start it, or unset PREFECT_API_URL "
            "to use the workspace's own."
        ) from error


def _import_flows() -> None:
    gc.disable()  # importing builds a great many objects and frees few
    for module in EVERY_RUN_NEEDS:
        import_module(module)
    gc.freeze()
    gc.enable()


def _send_pending_records(since: datetime) -> None:
    from prefect.logging.handlers import APILogHandler

    APILogHandler().flush()
    send_task_records(since)


def _is_server_fault(error: Exception) -> bool:
    import httpx

    return isinstance(error, httpx.HTTPError) or isinstance(error.__cause__, httpx.HTTPError)


@contextmanager
def _temporary_server(workspace: Workspace, download_urls: Sequence[str]) -> Iterator[None]:
    auth_string = f"pm25:{secrets.token_hex(16)}"  # loopback is open to the machine's other users
    began = datetime.now(UTC)
    environment = TEMPORARY_SERVER | lean_server_variables() | {"PREFECT_SERVER_API_AUTH_STRING": auth_string}
    with EmbeddedServer(workspace, environment) as server:
        use_own_server(f"{server.url}/api", auth_string, download_urls)
        os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "3")  # for a busy database; a dead server stays dead
        _import_flows()  # while the server starts
        server.wait_until_ready()
        try:
            yield
        except Exception as error:
            if _is_server_fault(error):
                raise server.explain_failure() from error
            raise
        finally:
            if server.is_running:
                _send_pending_records(began)


def _find_served_api(workspace: Workspace) -> str | None:
    try:
        return address_path(workspace).read_text(encoding="utf-8") if is_held(workspace, SERVE_LOCK) else None
    except FileNotFoundError:
        return None


@contextmanager
def connect(workspace: Workspace, download_urls: Sequence[str] = ()) -> Iterator[None]:
    """Use the server in PREFECT_API_URL, else the workspace's `pm25 serve`, else one that lasts for the block.

    Enter it before anything imports Prefect. `download_urls` keep their exceptions from the system's proxy.
    """
    configure_prefect(workspace)
    if not os.environ.get("PREFECT_API_URL") and (served := _find_served_api(workspace)):
        use_own_server(served, os.environ.get("PREFECT_SERVER_API_AUTH_STRING"), download_urls)
    if not (api_url := os.environ.get("PREFECT_API_URL")):
        with _temporary_server(workspace, download_urls):
            yield
        return
    _import_flows()
    check_server(api_url)
    try:
        yield
    except Exception as error:
        if _is_server_fault(error):
            raise RunError("The Prefect server stopped answering. Run again: finished steps are kept.") from error
        raise


def exempt_from_proxy(own_url: str, download_urls: Iterable[str]) -> None:
    """Does nothing unless a proxy is in force.

    Prefect's clients, here and in the runs that it starts, can be told to bypass a proxy only by `no_proxy`. On macOS
    and Windows that variable hides the system's proxy settings, so those are first copied into the environment.
    """
    proxies = urllib.request.getproxies()
    exempt = [proxies.pop("no", None), urlsplit(own_url).hostname]
    if not proxies or exempt[0] == "*":
        return
    if not urllib.request.getproxies_environment():
        # The system's exceptions are patterns that `no_proxy` cannot hold, so it is asked about each host in turn.
        hosts = {urlsplit(url).hostname for url in download_urls}
        exempt += [host for host in hosts if host and urllib.request.proxy_bypass(host)]
        os.environ.update({f"{scheme}_proxy": address for scheme, address in proxies.items()})
    os.environ["no_proxy"] = ",".join(filter(None, exempt))
