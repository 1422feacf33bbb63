import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.features.selection import write_selection
from tasks.files import read_json
from tests.small import small_site_months


@pytest.fixture
def select(tmp_path):
    def run(table, start=None, month=None, through="2030-01", region=()):
        defaults = {"preliminary": False, "network": "regulatory", "pm25_improve": np.nan, "pm25_other": np.nan}
        table.assign(**{name: value for name, value in defaults.items() if name not in table}).to_parquet(
            tmp_path / "all.parquet"
        )
        write_selection(tmp_path, tmp_path / "all.parquet", start, month, through, region, 4)
        return read_json(tmp_path / "selection.json"), pd.read_parquet(tmp_path / "site_months.parquet")

    return run


def with_thin_end():
    table = small_site_months()
    return table[(table["month"] < "1998-11") | (table["site_id"] < "site 0010")]


def test_thin_newest_months_are_left_out(select):
    selection, table = select(with_thin_end())
    assert selection["month"] == table["month"].max() == "1998-10"
    assert selection["months_left_out"] == ["1998-11", "1998-12"]


def test_a_thin_month_that_is_asked_for_is_marked(select):
    selection, _ = select(with_thin_end(), month="1998-11")
    assert selection["unfinished_months"] == selection["thin_months"] == ["1998-11"]


@pytest.mark.parametrize("network", ["improve", "other", "own"])
def test_a_network_that_stops_leaves_no_month_thin(select, network):
    table = small_site_months().assign(network="regulatory")
    stopped = table[table["month"] <= "1998-06"].assign(site_id=table["site_id"] + "b", network=network)
    selection, _ = select(pd.concat([table, stopped]))
    assert (selection["month"], selection["thin_months"]) == ("1998-12", [])


def test_88502_does_not_make_a_month_the_newest_unless_it_is_all_there_is(select):
    others = small_site_months().assign(network="other", site_id=lambda rows: rows["site_id"] + "b")
    assert select(pd.concat([with_thin_end().assign(network="regulatory"), *[others] * 3]))[0]["month"] == "1998-10"
    assert select(others)[0]["month"] == "1998-12"


def test_the_months_that_lack_a_network_are_listed(select):
    table = small_site_months()
    beside = table["pm25"].where(table["site_id"] == "site 0000")
    table = table.assign(
        pm25_other=beside.where(table["month"] >= "1997-03"),
        pm25_improve=beside.where(table["month"].between("1997-02", "1998-10")),
    )
    selection, _ = select(table)
    lacking = [selection[f"months_without_{name}"] for name in ("88502", "other", "improve")]
    assert lacking == [["1997-01"], ["1997-02"], ["1998-11", "1998-12"]]


def test_a_late_run_keeps_to_its_month(select):
    assert select(small_site_months(), through="1998-03")[0]["month"] == "1998-03"


def test_every_site_month_is_modelled_or_counted(select):
    table = small_site_months()
    table = table[table["month"] != "1997-06"].reset_index(drop=True)
    table.loc[0, ["lon", "lat"]] = -157.9, 21.3
    table.loc[1, "lon"] = float("nan")
    table.loc[2:4, "n_days"] = 3
    selection, _ = select(table)
    assert selection["missing_months"] == ["1997-06"]
    assert list(selection["site_months"].values()) == [len(table) - 5, 2, 3]


def test_drifting_coordinates_settle_and_a_move_stays(select):
    table = small_site_months()
    table.loc[0, "lon"] += 1e-5
    table.loc[1, "lon"] -= 0.2
    places = select(table)[1].groupby("site_id")["lon"].nunique()
    assert (places["site 0000"], places["site 0001"]) == (1, 2)


def test_later_data_changes_nothing(select):
    table = small_site_months()
    before = select(table, month="1998-06")
    table.loc[table["month"] > "1998-06", ["lon", "pm25"]] += 0.001
    after = select(table, month="1998-06")
    assert before[0] == after[0]
    pd.testing.assert_frame_equal(before[1], after[1], check_exact=True)


def test_a_month_without_data_is_refused(select):
    with pytest.raises(InputError, match=r"no data in 2001-01\. They hold 1997-01 to 1998-12"):
        select(small_site_months(), month="2001-01")
