import shutil

import pytest

from tasks.files import read_json, write_json
from tasks.store.index import REGION, refresh_index
from tasks.store.releases import LATEST, MANIFEST, Release, find_release, list_releases
from tasks.store.workspace import Workspace


def add_release(workspace, name, region=(), synthetic=False):
    """A manifest alone, created after all that are there."""
    manifest = {
        "format_version": 1,
        "created": f"2022-01-{len(list_releases(workspace.releases)) + 1:02d}T00:00:00+00:00",
        "edition": {"month": name[:7], "synthetic": synthetic},
        "settings": {"region": region},
        "months": [name[:7]],
        "forecast_months": [],
        "bounds": [-100, 30, -90, 40],
        "files": {"site_months.parquet": "absent"},
    }
    write_json(workspace.releases / name / MANIFEST, manifest)
    return Release(workspace.releases / name)


def publish(workspace, *release, new_region=None, **about):
    if release:
        add_release(workspace, *release, **about)
    refresh_index(workspace, new_region)
    return find_release(workspace.releases).name


@pytest.fixture
def workspace(tmp_path):
    """A national release, and then two of California."""
    workspace = Workspace(tmp_path)
    for release in [("2015-11/r1",), ("2015-11/r2", ["CA"]), ("2015-12/r1", ["CA"])]:
        assert publish(workspace, *release) == "2015-11/r1"
    return workspace


def test_another_region_neither_hides_nor_supersedes_a_month(workspace):
    assert [find_release(workspace.releases, month).name for month in ("2015-11", "2015-12")] == [
        "2015-11/r1",
        "2015-12/r1",
    ]
    assert not read_json(workspace.releases / "stac/2015-11-r1.json")["properties"]["deprecated"]
    assert ">CA</span>" in (workspace.releases / "index.html").read_text()
    assert publish(workspace, "2015-12/r2") == "2015-12/r2"


def test_a_switch_lasts_and_needs_a_release_of_its_region(workspace):
    index = (workspace.releases / "index.html").read_text()
    assert publish(workspace, new_region=("NV",)) == "2015-11/r1"
    assert publish(workspace, new_region=("CA",)) == "2015-12/r1"
    assert (workspace.releases / "index.html").read_text() != index
    (workspace.releases / LATEST).unlink()
    assert publish(workspace, "2016-01/r1") == "2015-12/r1"


@pytest.mark.parametrize("damaged", [[LATEST], [REGION], [LATEST, REGION], [f"2015-11/r1/{MANIFEST}"]])
def test_damage_does_not_change_the_region(workspace, damaged):
    for name in damaged:
        (workspace.releases / name).write_text("{")
    assert publish(workspace) == "2015-11/r1"


def test_a_format_1_workspace_keeps_the_region_of_its_latest(workspace):
    (workspace.releases / REGION).unlink()
    write_json(workspace.releases / LATEST, {"path": "2015-12/r1", "format_version": 1})
    assert publish(workspace, "2016-01/r1") == "2015-12/r1"


def test_a_region_whose_releases_were_all_removed_gives_way(workspace):
    shutil.rmtree(workspace.releases / "2015-11/r1")
    assert publish(workspace) == "2015-12/r1"


def test_a_demo_does_not_fix_the_region(tmp_path):
    workspace = Workspace(tmp_path)
    assert publish(workspace, "1998-12/r1", synthetic=True) == "1998-12/r1"
    assert publish(workspace, "2015-11/r1", ["CA"]) == "2015-11/r1"
    assert publish(workspace, "2015-12/r1") == "2015-11/r1"
