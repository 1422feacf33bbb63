"""Other sites are kept out of both ports. Foreign names are only header text: every request goes to loopback."""

import socket
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlsplit

import httpx
import pytest
from pydantic import ValidationError
from starlette.responses import PlainTextResponse

from flows.server.embedded import LOOPBACK, listen, local_url
from flows.server.guard import OriginGuard
from flows.server.release_site import serve_releases
from flows.service.serve import list_own_names
from tasks.settings.operations import OperationsSettings
from tests.tasks.steps.s7_publish.viewer.conftest import browser  # noqa: F401

PROXIES = ["pm25.example", "Maps.example:8443"]


def answer(headers, arrived_at=LOOPBACK):
    sent = []

    async def send(message):
        sent.append(message)

    pairs = [(name.encode(), value.encode()) for name, value in ({"host": "127.0.0.1:4200"} | headers).items()]
    scope = {"type": "http", "headers": pairs, "server": (arrived_at, 4200)}
    with pytest.raises(StopIteration):
        OriginGuard(PlainTextResponse("in"), PROXIES)(scope, None, send).send(None)
    return sent[0]["status"]


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"origin": "http://127.0.0.1:4200"},
        {"host": "localhost:8000", "origin": "http://localhost:8000"},  # an SSH tunnel
        {"host": "[::1]:4200"},
        {"host": "PM25.example", "origin": "https://pm25.example"},
        {"origin": "https://maps.example:8443"},  # a proxy that rewrites Host
        {"host": "maps.example", "origin": "https://maps.example:8443"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"},  # a link
    ],
    ids=str,
)
def test_scripts_the_ui_proxies_and_links_get_in(headers):
    assert answer(headers) == 200


@pytest.mark.parametrize(
    "headers",
    [
        *({"origin": origin} for origin in ("https://other.example", "http://127.0.0.1:4201", "null", "")),
        {"origin": "https://pm25.example:444"},
        {"host": "", "origin": "null"},
        {"host": "other.example:4200", "origin": "http://other.example:4200"},
        *({"host": host} for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "[")),
        {"host": "0.0.0.0:4200"},
        {"sec-fetch-site": "same-site", "sec-fetch-dest": "script"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "iframe"},
    ],
    ids=str,
)
def test_other_sites_are_refused(headers):
    assert answer(headers) == 403


def test_beyond_loopback_the_machines_addresses_and_name_are_its_own():
    assert [answer({"host": host}, "192.0.2.1") for host in ("192.0.2.9:4200", "other.example")] == [200, 403]
    assert socket.gethostname() in list_own_names(OperationsSettings(host="0.0.0.0"))
    assert list_own_names(OperationsSettings(allowed_hosts=["pm25.example:443"])) == ["pm25.example"]


@pytest.mark.parametrize("name", ["*", "*.example", "https://pm25.example", "pm25.example/ui", ""])
def test_an_allowed_host_is_a_bare_name(name):
    with pytest.raises(ValidationError, match="name or name:port"):
        OperationsSettings(allowed_hosts=[name])


@pytest.fixture
def releases_url(tmp_path):
    (folder := tmp_path / "releases").mkdir()
    (folder / "latest.json").write_text("{}")
    (folder / "data.js").write_text("window.leaked = true")
    (folder / "index.html").write_text("<p>The releases</p>")
    with listen(LOOPBACK, 0) as listener, serve_releases(folder, listener, None):
        yield local_url(listener)


@pytest.fixture
def other_site(tmp_path):
    (tmp_path / "index.html").write_text("<p>Another site</p>")
    with ThreadingHTTPServer((LOOPBACK, 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://{LOOPBACK}:{server.server_port}"
        server.shutdown()


# A Blob has no content type, so the browser sends the request without asking the server first.
CREATE_FLOW = """([api, name]) =>
    fetch(`${api}/flows/`, {method: "POST", mode: "no-cors", body: new Blob([JSON.stringify({name})])})"""
OPEN_SOCKET = """api => new Promise(resolve => {
    const socket = new WebSocket(`${api.replace("http", "ws")}/events/in`, "prefect");
    socket.onopen = () => resolve("open");
    socket.onerror = () => resolve("refused");
})"""


def test_a_page_on_another_port_can_only_link(browser, prefect_server, releases_url, other_site):  # noqa: F811
    page = browser.new_page()
    for address, name, expected in [(f"{prefect_server}/health", "own", "open"), (other_site, "foreign", "refused")]:
        page.goto(address)
        page.evaluate(CREATE_FLOW, [prefect_server, name])
        assert page.evaluate(OPEN_SOCKET, prefect_server) == expected
    found = [httpx.get(f"{prefect_server}/flows/name/{name}", trust_env=False) for name in ("own", "foreign")]
    assert [response.status_code for response in found] == [200, 404]

    with pytest.raises(Exception, match="Failed to load script"):
        page.add_script_tag(url=f"{releases_url}/data.js")
    page.set_content(f"<a href='{releases_url}/'>Maps</a>")
    page.click("a")
    page.get_by_text("The releases").wait_for()
    page.add_script_tag(url=f"{releases_url}/data.js")
    assert page.evaluate("window.leaked")


def test_both_ports_refuse_another_host_name(prefect_server, releases_url):
    for url in (f"{prefect_server}/health", releases_url):
        hosts = [f"{name}:{urlsplit(url).port}" for name in ("localhost", "other.example")]
        own, foreign = (httpx.get(url, headers={"Host": host}, trust_env=False) for host in hosts)
        assert (own.status_code, foreign.status_code) == (200, 403)
        assert "--allowed-host" in foreign.text
