from dataclasses import replace

import pandas as pd
import pytest

from flows.cli import main
from tasks.query import query
from tests.epa_files import month_rows
from tests.epa_servers import SERVER_ERROR, EpaServer
from tests.flows.releases import load_grids, run_flow
from tests.small import small_settings, small_site_months


def daily_rows(first, last, bias=0):
    table = small_site_months([2021]).query("@first <= month <= @last")
    return [
        row
        for each in table.itertuples()
        for row in month_rows(
            f"37-999-{each.site_id[-4:]}", each.month, each.pm25 + bias, 3, lon=each.lon, lat=each.lat
        )
    ]


@pytest.fixture
def epa(prefect_server):
    with EpaServer() as server:
        server.put_year(2021, daily_rows("2021-01", "2021-03"))
        server.put_airnow(daily_rows("2021-04", "2021-04", bias=2))
        yield server


def publish(epa, workspace):
    settings = small_settings("", start="2021-01", ingest=epa.settings())
    return run_flow(workspace, settings, through="2021-04")[0]


def test_a_preliminary_month_is_replaced_by_a_later_build(epa, tmp_path):
    point = pd.DataFrame({"lon": -78.6, "lat": 35.8, "month": ["2021-03", "2021-04"]})
    epa.fail("daily_88101_2021", SERVER_ERROR, times=1)
    early = publish(epa, tmp_path)
    assert (early.name, early.edition.preliminary_months) == ("2021-04/r1", ("2021-04",))
    assert load_grids(early).preliminary.to_numpy().tolist() == [0, 0, 0, 1]
    assert query(point, tmp_path)["preliminary"].tolist() == [False, True]

    epa.put_year(2021, daily_rows("2021-01", "2021-04"))
    later = publish(epa, tmp_path)
    assert (later.name, later.edition.preliminary_months) == ("2021-04/r2", ())
    revisions = later.manifest["revisions"]
    assert (revisions["changed"], revisions["validated"], revisions["mean_abs_change"]) == (25, 25, 2)
    assert load_grids(later).pm25[-1].mean() < load_grids(early).pm25[-1].mean() - 1


def test_without_airnow_the_release_comes_from_aqs_and_says_what_it_lacks(epa, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tasks.steps.RETRY_DELAYS_S", [0.01])
    epa.fail("airnow", SERVER_ERROR)
    late = [
        replace(row, site=f"51{row.site[2:]}") for row in daily_rows("2021-01", "2021-02") if row.site < "37-999-0003"
    ]
    epa.put_year(2021, daily_rows("2021-01", "2021-03") + late)
    rural = month_rows("37-999-9000", "2021-01", 4, 3, lon=-82.0, lat=35.8, parameter=88502, method=707)
    epa.put_year(2021, [replace(rural[0], value=985), *rural[1:]], parameter=88502)
    release = publish(epa, tmp_path)
    assert release.name == "2021-03/r1"
    assert any("AirNow" in note and "2021-03" in note for note in release.edition.notes)

    assert (release.edition.preliminary_months, release.edition.thin_states) == (("2021-03",), {"2021-03": ("VA",)})
    main(["status", "--workspace", str(tmp_path)])
    assert "2021-03: VA" in capsys.readouterr().out
    notes = " ".join(release.edition.notes)
    assert (
        "2021-03 in VA" in notes and "1 set aside" in notes and "countryside, are used for 2021-02 to 2021-03" in notes
    )
    (screened,) = pd.read_csv(release.folder / "screened_days.csv").values.tolist()
    assert screened == ["37-999-9000", "improve", "lone_spike", True, "2021-01-01", "2021-01-01", 1, 985]
    assert pd.read_csv(release.folder / "site_months.csv").query("network == 'improve'").pm25.tolist() == [4]
