"""`--release ADDRESS`, against the server of `pm25 serve` and a plain static one."""

import json
import shutil
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from flows.cli import main
from flows.server.embedded import LOOPBACK, listen, local_url
from flows.server.release_site import serve_releases
from tasks import http, retries
from tasks.errors import InputError, RunError
from tasks.files import read_json, write_json
from tasks.query import exposure, query
from tasks.store.releases import find_release


class StaticHandler(SimpleHTTPRequestHandler):
    """Python's own server, which knows nothing of ranges."""

    def log_request(self, *_):
        self.server.asked.append((self.path, dict(self.headers)))

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()


class Site:
    def __init__(self, folder):
        self.releases, self.release = folder, find_release(folder)
        self.server = ThreadingHTTPServer((LOOPBACK, 0), partial(StaticHandler, directory=folder.parent))
        self.server.asked = self.asked = []
        self.url = f"http://{LOOPBACK}:{self.server.server_port}/releases/"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def rows(self, **period):
        sites = pd.read_parquet(self.release.folder / "site_months.parquet")
        return sites[["lon", "lat"]].head(1).assign(**period or {"month": self.release.month})

    def edit_manifest(self, **changes):
        write_json(self.release.folder / "manifest.json", self.release.manifest | changes)


@pytest.fixture
def site(small_workspace, tmp_path, monkeypatch):
    monkeypatch.setattr(retries, "RETRY_DELAYS_S", [0.01])
    monkeypatch.setattr(http, "_CONNECT_PAUSES_S", ())
    site = Site(shutil.copytree(small_workspace / "releases", tmp_path / "site" / "releases"))
    yield site
    site.close()


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.mark.parametrize("command", ["query", "exposure", "regions", "evaluate"])
def test_each_command_answers_as_it_does_locally_and_again_offline(site, home, tmp_path, capsys, command):
    rows, points = site.rows(), tmp_path / "rows.csv"
    lon, lat = rows.iloc[0, :2]
    square = f"POLYGON(({lon} {lat}, {lon + 1} {lat}, {lon + 1} {lat + 1}, {lon} {lat + 1}, {lon} {lat}))"
    (pd.DataFrame({"wkt": [square]}) if command == "regions" else rows).to_csv(points, index=False)
    (site.releases / "track_record.csv").write_text("release,month\n1998-01/r1,1998-02\n")
    flags = {"evaluate": ["--json"], "regions": ["--polygons", points, "--crs", "EPSG:4326"]}.get(
        command, ["--points", points]
    )

    def run(*where):
        assert main([command, *map(str, [*flags, *where]), *([] if command == "evaluate" else ["--out", "-"])]) == 0
        return capsys.readouterr().out

    expected = run("--workspace", site.releases.parent)
    assert run("--workspace", home, "--release", site.url) == expected
    fetched = " ".join(path for path, _ in site.asked)
    assert ("pm25_monthly.nc" in fetched) == (command == "regions") and ".tif" not in fetched
    assert ("model/interpolator" in fetched) == (command != "regions")
    site.close()
    assert run("--workspace", home, "--release", site.url) == expected


def test_pm25_serve_gives_a_release_by_any_of_its_addresses(site, home, monkeypatch):
    (netrc := home.with_name("netrc")).write_text(f"machine {LOOPBACK} login me password secret")
    expected = query(site.rows(), site.releases.parent)
    with listen(LOOPBACK, 0) as listener, serve_releases(site.releases, listener, "me:secret"):
        with pytest.raises(RunError, match=r"HTTP 401.*netrc"):
            query(site.rows(), home, local_url(listener))
        monkeypatch.setenv("NETRC", str(netrc))
        assert query(site.rows(), home, local_url(listener)).equals(expected)
        for path in ("/index.html", "/latest/", f"/{site.release.name}", f"/{site.release.name}/index.html#map"):
            assert find_release(home / "releases", local_url(listener) + path).name == site.release.name
    assert len(list(home.rglob("site_months.parquet"))) == 1


def test_requests_are_the_same_for_any_cohort(site, tmp_path):
    months, seen = site.release.manifest["months"], []
    for number, period in enumerate([{"month": months[0]}, {"start": f"{months[-1]}-03", "end": f"{months[-1]}-09"}]):
        exposure(site.rows(**period), tmp_path / f"home{number}", site.url)
        seen.append(site.asked.copy())
        site.asked.clear()
    assert seen[0] == seen[1]


def test_a_named_release_is_fetched_once_and_latest_moves_on(site, home):
    first = query(site.rows(), home, site.url + site.release.name)
    site.asked.clear()
    assert query(site.rows(), home, site.url + site.release.name).equals(first) and not site.asked

    shutil.copytree(site.release.folder, site.release.folder.with_name("r2"))
    write_json(site.releases / "latest.json", {"format_version": 1, "path": f"{site.release.month}/r2"})
    assert find_release(home / "releases", site.url).revision == 2
    site.close()
    with pytest.raises(RunError, match="run it once with a network"):
        query(site.rows(), home, site.url)


def test_a_release_under_another_name_and_a_damaged_copy_are_fetched(site, home):
    shutil.copytree(site.release.folder, site.releases / "for the study")
    first = query(site.rows(), home, site.url + "for%20the%20study/")
    next(home.rglob("site_months.parquet")).write_bytes(b"damaged")
    assert query(site.rows(), home, site.url + "for%20the%20study/").equals(first)


@pytest.mark.parametrize("has_sizes", [True, False])
@pytest.mark.parametrize("harm", [lambda text: text[:-9], lambda text: text[::-1], lambda text: text * 9])
def test_a_cut_altered_or_oversized_file_is_refused(site, home, capsys, harm, has_sizes):
    site.edit_manifest(**{} if has_sizes else {"sizes": {}})
    path = site.release.folder / "scorecard.json"
    path.write_bytes(harm(path.read_bytes()))
    assert main(["evaluate", "--workspace", str(home), "--release", site.url]) == 2
    is_oversized = has_sizes and path.stat().st_size > site.release.manifest["sizes"]["scorecard.json"]
    assert f"scorecard.json {'is larger' if is_oversized else 'does not match'}" in capsys.readouterr().err
    assert not list(home.rglob("*scorecard.json"))


def test_a_manifest_or_pointer_that_leaves_its_folder_is_refused(site, home):
    for name in (
        "model/../../x",
        "/x",
        "model\\..\\x",
        "C:x",
        "model//x",
        ".address",
        "model/NUL.txt",
        "manifest.json",
    ):
        site.edit_manifest(files=site.release.manifest["files"] | {name: "0" * 64})
        with pytest.raises(InputError, match="no path inside the release's folder"):
            query(site.rows(), home, site.url)
    write_json(site.releases / "latest.json", read_json(site.releases / "latest.json") | {"path": "../other"})
    with pytest.raises(InputError, match="no release inside that folder"):
        query(site.rows(), home, site.url)
    assert [path.name for path in home.rglob("*")] == ["workspace.json"]


def test_a_wrong_address_or_manifest_is_explained(site, home):
    def refusal(address):
        with pytest.raises(InputError) as error:
            find_release(home / "releases", address)
        return str(error.value)

    assert "ends like 2015-12/r1" in refusal(site.url + site.release.month)
    assert "starts with https://" in refusal("s3://bucket/releases")
    assert "secret" not in refusal(site.url.replace("//", "//me:secret@"))
    sound = site.release.manifest
    for words, text in {
        "cut short": json.dumps(sound)[:-9],
        "Upgrade pm25": json.dumps(sound | {"format_version": 99}),
        "not the manifest": json.dumps(sound | {"files": []}),
    }.items():
        (site.release.folder / "manifest.json").write_text(text)
        assert words in refusal(site.url)
