"""Files in the forms that studies bring, each beside a clean twin. `cases.csv` says what must happen to it."""

import csv

import pandas as pd
import pytest

from flows.cli import main

FILE_FLAGS = {"query": "--points", "exposure": "--points", "regions": "--polygons", "ingest": "--source"}
COMPARED = {
    "query": ["pm25", "pm25_lower", "pm25_upper", "kind"],
    "exposure": ["pm25_mean", "pm25_mean_lower", "pm25_mean_upper", "kind"],
    "regions": slice(None),
    "ingest": ["site_id", "lon", "lat", "month", "pm25", "n_days"],
}


@pytest.fixture
def cases(real_data):
    if not (folder := real_data.parent / "cases").is_dir():
        pytest.skip("needs the folder cases beside PM25_TEST_DATA")
    return folder


@pytest.mark.parametrize("command", FILE_FLAGS)
def test_each_case_matches_its_twin_or_is_refused_by_its_cause(command, cases, real_release, tmp_path, capsys):
    def run(name):
        out = tmp_path / "out.csv"
        place = ["--workspace", tmp_path] if command == "ingest" else ["--release", real_release]
        status = main(list(map(str, [command, FILE_FLAGS[command], cases / name, "--out", out, *place])))
        return status, pd.read_csv(out, dtype={"GEOID": str}).loc[:, COMPARED[command]] if status == 0 else None

    with (cases / "cases.csv").open() as listing:
        own = [case for case in csv.DictReader(listing) if case["command"] == command.replace("exposure", "query")]
    assert own
    for case in own:
        outcomes, _, words = case["expect"].partition(":")
        capsys.readouterr()
        status, answers = run(case["file"])
        message = capsys.readouterr().err
        assert {0: "same", 2: "refused"}[status] in outcomes, f"{case['file']}: {message}"
        if status:
            assert [word for word in words.split() if word not in message] == [], message
        else:
            pd.testing.assert_frame_equal(answers, run(case["clean_file"])[1], atol=1e-3, obj=case["file"])
