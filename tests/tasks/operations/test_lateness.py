import pytest

from tasks.operations.lateness import describe_lateness
from tasks.settings import Settings
from tasks.store.index import refresh_index
from tasks.store.workspace import Workspace
from tests.tasks.store.index.test_latest import add_release

FILES = {"ingest": {"sources": ["files"]}}


@pytest.mark.parametrize(
    ("due", "settings", "is_scheduled", "interruptions", "words"),
    [
        ("2021-03", {}, True, [], ""),
        ("2021-04", {}, True, ["AirNow is down."], "due for 2021-04, but its release is 2021-03/r1. AirNow is down."),
        ("2021-04", {}, False, [], "do not cover a later month"),
        ("2021-03", {}, True, ["The quota is spent."], "without all of its sources. The quota is spent."),
        ("2021-04", FILES, True, [], "due for 2021-04"),
        ("2021-04", FILES, False, ["The mirror is down."], ""),
        ("2021-04", {"month": "2021-03"}, False, ["AirNow is down."], ""),
        ("2021-05", {"operations": {"allowed_lag_months": 2}}, True, [], ""),
        ("2021-06", {"operations": {"allowed_lag_months": 2}}, True, [], "due for 2021-06"),
    ],
)
def test_who_is_behind(tmp_path, due, settings, is_scheduled, interruptions, words):
    release = add_release(Workspace(tmp_path), "2021-03/r1")
    lateness = describe_lateness(release, {"interruptions": interruptions}, due, Settings(**settings), is_scheduled)
    assert words in lateness
    assert bool(lateness) == bool(words)


def test_a_schedule_whose_releases_never_become_latest_is_behind(tmp_path):
    workspace = Workspace(tmp_path)
    add_release(workspace, "2021-02/r1", ["CA"])
    refresh_index(workspace)
    release = add_release(workspace, "2021-03/r1")
    assert "--switch-region" in describe_lateness(release, {}, "2021-03", Settings(), is_scheduled=True)
    assert describe_lateness(release, {}, "2021-03", Settings(), is_scheduled=False) == ""
