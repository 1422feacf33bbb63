import pandas as pd
import pytest

from tasks.errors import InputError


def test_every_expected_row_is_reproduced(real_data, read):
    expected = pd.read_csv(real_data / "expected.csv")
    assert len(expected) >= 17
    for row in expected.itertuples():
        table, _ = read(real_data / row.file, parameters=(row.parameter,))
        counts = (table.site_id.nunique(), len(table), table.n_days.sum())
        assert counts == (row.sites, row.site_months, row.site_days), row.file
        assert table.pm25.mean() == pytest.approx(row.mean_pm25, abs=5.1e-5), row.file


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("resaved/download_tool_git_conflict_markers.csv", "merge-conflict marker"),
        ("resaved/excel_download_tool_NY_2022_columns_cut.csv", "site id, the latitude"),
        ("api/dailyData_byState_45201_1995.json", "another pollutant"),
        ("api/http429_daily_limit.json", "Daily limit"),
        ("api/no_data.json", "no data"),
        ("api/monitors_byState_88101_AL_2017.json", "no columns of daily"),
        ("airdata/aqs_sites.zip", "no columns of daily"),
        ("airnow/daily_data_20240416.dat", "no row has coordinates"),
    ],
)
def test_unusable_files_are_refused_by_name(real_data, read, name, cause):
    with pytest.raises(InputError, match=f"{name.split('/')[1]}.*{cause}"):
        read(real_data / "formats" / name)


def test_both_airnow_versions_give_the_aqs_sites(real_data, read):
    first, second = sorted((real_data / "formats/airnow").iterdir())
    alone, _ = read(second)
    both, accounting = read(first, second)
    assert len(alone) == 1075 and alone.preliminary.all()
    assert accounting["dropped"]["duplicate"] == 1074  # only the full id shows one site in Mexico to be in AQS
    pd.testing.assert_frame_equal(both.drop(columns="site_name"), alone.drop(columns="site_name"))
