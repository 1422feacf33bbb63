import shutil
import threading
import time

import numpy as np
import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

from flows.cli import build_parser
from flows.monthly import monthly
from flows.options import resolve_settings
from flows.summaries import summarise_release
from tasks.errors import GateError
from tasks.files import hash_folder, list_files, read_json
from tasks.monitors.demo import write_demo_files
from tasks.store.releases import find_release
from tasks.store.run_records import list_runs
from tasks.store.workspace import Workspace
from tests.flows.processes import whole_releases
from tests.flows.releases import load_grids, run_flow
from tests.small import REGION, SITE_COUNT, small_settings


@pytest.fixture
def workspace(small_workspace, tmp_path):
    return shutil.copytree(small_workspace, tmp_path / "workspace")


@pytest.fixture
def source(small_workspace):
    return small_workspace.parent / "source"


def test_a_release_keeps_the_contract(small_workspace):
    release = find_release(small_workspace / "releases")
    assert release.name == "1998-12/r1"
    assert {*release.manifest["files"], "manifest.json"} == set(list_files(release.folder))
    assert not release.find_damage()
    assert release.edition.synthetic
    assert [each["name"] for each in release.manifest["inputs"]] == ["daily_88101_1997.zip", "daily_88101_1998.zip"]
    assert {name.rpartition(".")[2] for name in list_files(release.folder / "model")} == {"json", "safetensors"}
    for name, first, count in (("monthly", "1997-01", 24), ("forecast", "1999-01", 6)):
        grids = load_grids(release, name)
        assert list(grids.indexes["time"]) == list(pd.date_range(first, periods=count, freq="MS"))
        is_ordered = (grids.pm25_lower >= 0) & (grids.pm25_lower < grids.pm25) & (grids.pm25 < grids.pm25_upper)
        assert is_ordered.any()
        assert (is_ordered == grids.pm25.notnull()).all()


def test_an_unchanged_rerun_computes_nothing_and_shows_as_cached(workspace, source):
    assert run_flow(workspace, small_settings(source))[1] == []
    state = monthly(str(workspace), small_settings(source), return_state=True)
    assert tuple(state.result()) == ("1998-12/r1", False)

    run = {"any_": [state.state_details.flow_run_id]}
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(state.state_details.flow_run_id).name == "release 1998-12, unchanged"
        for _ in range(120):  # the server records task runs a little later
            states = {
                task.name: task.state_name for task in client.read_task_runs(flow_run_filter=FlowRunFilter(id=run))
            }
            if states.get("Publish 1998-12") == "Completed":
                break
            time.sleep(0.5)
        artifacts = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id=run))
    assert states["Train DeepKriging"] == states["Forecast 6 months"] == "Cached"
    assert {each.key for each in artifacts} == {
        "ingest-accounting",
        "scorecard",
        "map-median",
        "map-interval-width",
        "release",
    }


def test_a_changed_year_is_the_only_one_read_again(workspace, source, tmp_path):
    first = find_release(workspace / "releases")
    checksums = hash_folder(first.folder)
    changed = shutil.copytree(source, tmp_path / "source")
    write_demo_files(changed, [1998], SITE_COUNT + 1, REGION)
    release, computed = run_flow(workspace, small_settings(changed))
    assert sum(name.startswith("read") for name in computed) == 1
    assert "train_interpolator" in computed
    assert release.name == find_release(workspace / "releases").name == "1998-12/r2"
    revisions = release.manifest["revisions"]
    assert (revisions["compared_with"], revisions["added"] - revisions["removed"]) == ("1998-12/r1", 12)
    assert hash_folder(first.folder) == checksums


def test_a_forecast_setting_does_not_retrain_the_interpolator(workspace, source):
    release, computed = run_flow(workspace, small_settings(source, forecast={"horizon": 2, "model": "qlstm"}))
    assert "train_forecaster" in computed
    assert not {"build_features", "train_interpolator", "interpolate_grid", "try_hidden_monitors"} & set(computed)
    assert (release.name, load_grids(release, "forecast").sizes["time"]) == ("1998-12/r2", 2)


def test_damaged_weights_are_trained_again_to_the_same_numbers(workspace, source):
    for weights in workspace.glob("cache/train_interpolator/*/files/*.safetensors"):
        weights.write_bytes(weights.read_bytes()[:-1] + b"?")
    release, computed = run_flow(workspace, small_settings(source))
    assert (release.name, computed) == ("1998-12/r1", ["train_interpolator"])


def test_the_same_inputs_and_seed_give_the_same_numbers_with_a_worker(small_workspace, source, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    first, (second, _) = find_release(small_workspace / "releases"), run_flow(tmp_path, small_settings(source))
    assert first.manifest["files"] == second.manifest["files"]


def test_a_damaged_release_is_followed_by_a_whole_one(workspace, source):
    (workspace / "releases/1998-12/r1/pm25_monthly.nc").write_text("damaged")
    release, computed = run_flow(workspace, small_settings(source))
    assert (release.name, computed, release.find_damage()) == ("1998-12/r2", [], [])


def test_a_gated_release_is_kept_but_not_published(workspace, source):
    with pytest.raises(GateError, match="medians above 1 µg/m³"):
        run_flow(workspace, small_settings(source, resolution=2, gate={"max_pm25": 1}))
    assert [path.name for path in workspace.glob("releases/*/r*")] == ["r1"]
    assert find_release(workspace / "releases").name == "1998-12/r1"
    [manifest] = workspace.glob("rejected/1998-12/*/manifest.json")
    assert read_json(manifest)["gate_failures"]
    assert (manifest.parent / "index.html").exists()


def test_another_region_becomes_latest_only_on_request(workspace, source):
    other, _ = run_flow(workspace, small_settings(source, region=["NC"]))
    assert (other.name, find_release(workspace / "releases").name) == ("1998-12/r2", "1998-12/r1")
    assert "Latest stays 1998-12/r1, which maps NC, VA" in summarise_release(other, is_new=True)
    assert run_flow(workspace, small_settings(source))[0].name == "1998-12/r1"

    flags = ["run", "--source", str(source), "--resolution", "1", "--region", "NC", "--switch-region"]
    run_flow(workspace, resolve_settings(build_parser().parse_args(flags)))
    assert whole_releases(workspace) == (["1998-12/r1", "1998-12/r2"], "1998-12/r2")


def test_a_run_that_hangs_is_stopped_at_its_time_limit(prefect_server, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.monthly.ingest", lambda *_: threading.Event().wait())
    state = monthly(str(tmp_path), small_settings(tmp_path, operations={"time_limit_hours": 1e-4}), return_state=True)
    [record] = list_runs(Workspace(tmp_path))
    assert (state.name, record.outcome) == ("TimedOut", "failed")
    assert "time limit of 0.0001 hours" in record.message


def test_an_old_month_is_verified_and_does_not_displace_latest(workspace, source):
    old, _ = run_flow(workspace, small_settings(source, month="1998-09"))
    latest = find_release(workspace / "releases")
    assert (old.name, latest.name) == ("1998-09/r1", "1998-12/r1")

    record = pd.read_csv(workspace / "releases" / "track_record.csv")
    assert record[["month", "lead"]].to_numpy().tolist() == [["1998-10", 1], ["1998-11", 2], ["1998-12", 3]]
    forecast, observed = (
        pd.read_parquet(path).query("month == '1998-11'").set_index("site_id")["pm25"]
        for path in (old.folder / "site_forecasts.parquet", latest.folder / "site_months.parquet")
    )
    assert record["mae"][1] == pytest.approx(np.abs(forecast - observed).mean(), abs=1e-3)
