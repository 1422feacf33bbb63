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


def list_cases(real_data, name, command):
    if not (folder := real_data.parent / name).is_dir():
        pytest.skip(f"needs the folder {name} beside PM25_TEST_DATA")
    with (folder / "cases.csv").open(encoding="utf-8") as listing:
        cases = list(csv.DictReader(listing))
    # The files for `query` are answered by `exposure` too.
    kinds = {command, "query"} if command == "exposure" else {command}
    own = [case for case in cases if case["command"] in kinds]
    assert own, f"{folder} has no case for {command}"
    return folder, own


@pytest.mark.parametrize(
    ("name", "command"),
    [*(("cases", command) for command in FILE_FLAGS), ("cohorts", "exposure"), ("cohorts", "ingest")],
)
def test_each_case_matches_its_twin_or_is_refused_by_its_cause(
    name, command, real_data, real_release, tmp_path, capsys, monkeypatch
):
    def run(file, flags):
        out = tmp_path / "out.csv"
        place = ["--workspace", tmp_path] if command == "ingest" else ["--release", real_release]
        status = main(list(map(str, [command, FILE_FLAGS[command], file, "--out", out, *place, *flags.split()])))
        return status, pd.read_csv(out, dtype={"GEOID": str}).loc[:, COMPARED[command]] if status == 0 else None

    folder, cases = list_cases(real_data, name, command)
    monkeypatch.chdir(folder)
    assert cases
    for case in cases:
        outcomes, _, words = case["expect"].partition(":")
        capsys.readouterr()
        status, answers = run(case["file"], case.get("flags", ""))
        message = capsys.readouterr().err
        assert {0: "same", 2: "refused"}[status] in outcomes, f"{case['file']}: {message}"
        if status:
            assert [word for word in words.split() if word not in message] == [], message
        else:
            twin = run(case.get("twin") or case["clean_file"], case.get("twin_flags", ""))[1]
            pd.testing.assert_frame_equal(answers, twin, atol=1 if "roughly" in outcomes else 1e-3, obj=case["file"])
