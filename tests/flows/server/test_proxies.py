import os
import urllib.request

import pytest
import requests.utils

from flows.server.connection import exempt_from_proxy

OWN, EPA, MIRROR = "http://127.0.0.1:4200/api", "https://epa.example/", "https://mirror.example/"
PROXY = "http://proxy.example:3128"


@pytest.fixture
def system(monkeypatch):
    """The system's proxies, which urllib reads on macOS and Windows unless any variable ends in _proxy."""
    proxies, from_variables = {}, urllib.request.getproxies_environment

    def bypass(host):
        return urllib.request.proxy_bypass_environment(host) if from_variables() else host == "mirror.example"

    monkeypatch.setattr(os, "environ", {})
    for module in (urllib.request, requests.utils):
        monkeypatch.setattr(module, "getproxies", lambda: from_variables() or dict(proxies))
        monkeypatch.setattr(module, "proxy_bypass", bypass)
    return proxies


def list_proxies():
    """What a request to each address would go through. Nothing is sent."""
    return [requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url)) for url in (OWN, EPA, MIRROR)]


def test_without_a_proxy_nothing_is_set(system):
    exempt_from_proxy(OWN, [EPA])
    assert not [name for name in os.environ if name.lower().endswith("_proxy")]


def test_the_systems_proxy_and_its_exceptions_stay_in_force(system):
    system.update(http=PROXY, https=PROXY)
    exempt_from_proxy(OWN, [EPA, MIRROR])
    assert list_proxies() == [None, PROXY, None]


def test_the_users_own_variables_stay_in_force(system):
    os.environ.update(HTTP_PROXY=PROXY, HTTPS_PROXY=PROXY, NO_PROXY="mirror.example")
    exempt_from_proxy(OWN, [EPA, MIRROR])
    assert list_proxies() == [None, PROXY, None]
