from types import SimpleNamespace

import pytest

from tasks.errors import RunError
from tasks.files import read_json
from tasks.operations.space import Space, estimate_space, require_space
from tasks.settings import Settings
from tasks.store.releases import find_release
from tasks.store.workspace import Workspace


def measure(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.mark.slow
@pytest.mark.parametrize("fixture", ["small_workspace", "real_release"])
def test_the_estimate_errs_a_little_on_the_safe_side(request, fixture):
    made = request.getfixturevalue(fixture)
    workspace = Workspace(made.parents[2] if fixture == "real_release" else made)
    release = find_release(workspace.releases)
    [selected] = workspace.cache.glob("select_site_months/*/files")
    assert read_json(selected / "selection.json")["month"] == release.month
    space = estimate_space(read_json(selected / "selection.json"), Settings(**release.manifest["settings"]))
    assert 1 <= space.release_bytes / measure(release.folder) < 1.7
    assert 1 <= space.cache_bytes / (measure(workspace.cache) - measure(workspace.cache / "read_source")) < 1.7


def test_releases_and_cache_on_one_disk_must_fit_together(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=2e9))
    require_space(Workspace(tmp_path), Space(0.8e9, 1.2e9))
    with pytest.raises(RunError, match=r"needs about 2\.1 GB, and 2\.0 GB is free"):
        require_space(Workspace(tmp_path), Space(0.9e9, 1.2e9))
