import json

import httpx
import pytest

from flows.server.embedded import LOOPBACK, listen, local_url
from flows.server.release_site import serve_releases


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "releases"
    for name in ("2015-12/r1/index.html", ".staging/index.html", "../private.txt"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("0123456789")
    (folder / "latest.json").write_text(json.dumps({"format_version": 1, "path": "2015-12/r1"}))
    with listen(LOOPBACK, 0) as listener, serve_releases(folder, listener, "me:secret"):
        options = {"auth": ("me", "secret"), "follow_redirects": True, "trust_env": False, "timeout": 120}
        with httpx.Client(base_url=local_url(listener), **options) as client:
            yield client


def test_latest_leads_to_the_release_and_parts_of_files_can_be_read(site):
    assert site.get("/latest").url.path == "/2015-12/r1/"
    assert site.get("/latest/index.html", headers={"Range": "bytes=2-4"}).text == "234"


def test_only_published_files_are_served(site):
    assert [site.get(path).status_code for path in ("/.staging/index.html", "/%2e%2e/private.txt")] == [404, 404]
    assert site.put("/latest.json").status_code == 405


def test_the_password_is_asked_for(site):
    assert [site.get("/latest.json", auth=auth).status_code for auth in (None, ("me", "wrong"))] == [401, 401]
