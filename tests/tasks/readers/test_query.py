import io
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from tasks.errors import InputError
from tasks.query import query
from tasks.store.releases import find_release
from tests.flows.releases import load_grids

VALUES = ["pm25_lower", "pm25", "pm25_upper"]


@pytest.fixture
def release(small_workspace):
    return find_release(small_workspace / "releases")


@pytest.mark.parametrize(("name", "kind"), [("monthly", "estimate"), ("forecast", "forecast")])
def test_a_cell_centre_equals_the_grid(release, name, kind):
    cells = load_grids(release, name)[VALUES].to_dataframe().dropna().reset_index().sample(frac=1, random_state=0)
    cells["month"] = cells["time"].dt.strftime("%Y-%m")
    for rows in (cells, cells.drop_duplicates(["lon", "lat"])):
        answers = query(rows[["lon", "lat", "month"]], release=release.folder)
        np.testing.assert_allclose(answers[VALUES], rows[VALUES], atol=1e-3)
        assert set(answers["kind"]) == {kind}


def test_one_place_is_answered_without_the_slowest_imports(release):
    script = "import sys; from flows.cli import main; assert not main(sys.argv[1:]); print(*sys.modules)"
    flags = ["query", "--lon", "-78.63", "--lat", "35.77", "--release", release.folder]
    output = subprocess.run([sys.executable, "-c", script, *flags], capture_output=True, text=True, check=True).stdout
    assert (output.count(",estimate"), output.count(",forecast")) == (24, 6)
    assert not {"torch", "prefect", "geopandas", "matplotlib", "scipy.optimize"} & set(output.split())


def test_a_period_is_the_mean_of_its_months_by_days(release):
    place = {"lon": -78.63, "lat": 35.77}
    months = query(
        pd.DataFrame(place | {"month": ["1998-11", "1998-12", "1999-01", "1999-02"]}), release=release.folder
    )
    periods = pd.DataFrame(place | {"start": "1998-11", "end": ["1999-02", "1998-11", "2001-01", "1998-01"]})
    answers = query(periods, release=release.folder)
    assert answers["pm25"][0] == pytest.approx(np.average(months["pm25"], weights=[30, 31, 31, 28]), abs=1e-3)
    assert answers["kind"].tolist() == ["forecast", "estimate", "outside_period", "invalid_period"]
    assert answers["bounds"].tolist() == ["mean_of_monthly_bounds", "monthly_interval", "", ""]


def test_rows_keep_their_order_and_text_and_bad_ones_get_a_reason(release, tmp_path):
    copy = shutil.copytree(release.folder, tmp_path / "only the release")
    (tmp_path / "points.csv").write_text(
        "id,lon,lat,month,pm25\n007,-78.60,35.8,1998-01,=1+1\n008,2.35,48.85,1998-01,\n"
        "009,,35.8,1998-01,\n010,-78.6,35.8,1990-01,\n011,-78.6,35.8,soon,\n"
    )
    out = tmp_path / "answers.csv"
    assert main(["query", "--points", str(tmp_path / "points.csv"), "--out", str(out), "--release", str(copy)]) == 0
    answers = pd.read_csv(out, dtype=str)
    assert answers.loc[0, ["id", "lon", "input_pm25", "synthetic"]].tolist() == ["007", "-78.60", "'=1+1", "True"]
    kinds = ["estimate", "outside_region", "invalid_coordinates", "outside_period", "invalid_month"]
    assert answers["kind"].tolist() == kinds
    assert answers["pm25"].notna().tolist() == [True, False, False, False, False]


def test_no_rows_give_no_rows(release):
    answers = query(pd.DataFrame(columns=["lon", "lat", "month"]), release=release.folder)
    assert answers.empty
    assert set(VALUES) < set(answers.columns)


def test_one_place_gives_a_series_and_a_plot(small_workspace, tmp_path, capsys):
    plot = tmp_path / "raleigh.png"
    arguments = ["--lon", "-78.6", "--lat", "35.8", "--plot", str(plot), "--release", "1998-12"]
    assert main(["query", "--workspace", str(small_workspace), *arguments]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["kind"].tolist() == ["estimate"] * 24 + ["forecast"] * 6
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_damaged_weights_are_refused_by_name(release, tmp_path):
    copy = shutil.copytree(release.folder, tmp_path / "copy")
    weights = next(copy.rglob("*.safetensors"))
    weights.write_text("")
    with pytest.raises(InputError, match=weights.name):
        query(pd.DataFrame({"lon": [-78.6], "lat": [35.8], "month": ["1998-01"]}), release=copy)
