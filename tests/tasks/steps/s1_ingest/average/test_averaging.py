from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tasks.errors import InputError
from tests.epa_files import Row, airdata_csv, airnow_file, export_csv, month_rows

TABLE_HEADER = "site_id,lon,lat,month,pm25,n_days,preliminary\n"


def test_means_go_by_monitor_then_site_then_day(read):
    rows = [Row(value=2), Row(value=4, duration="24-HR BLK AVG"), Row(value=9, poc=2), Row(day="2021-03-16", value=20)]
    table, _ = read(airdata_csv(rows))
    assert table.to_csv(index=False).splitlines()[1:] == [
        '06-019-0011,-119.77,36.79,2021-03,13.0,2,False,"Fresno, Garland",regulatory,,'
    ]


def test_rows_are_dropped_for_the_right_reason(read):
    kept = [Row(value=-10), Row(day="2021-03-16", value=40, event="Included")]
    others = [{"duration": "1 HOUR"}, {"event": "Concurred Events Excluded"}, {"value": -10.1}, {"value": ""}]
    others += [{"value": 9999}, {"parameter": 88502}, {"parameter": 44201, "units": "Parts per million"}]
    table, accounting = read(airdata_csv([*kept, kept[0], *(Row(day="2021-03-20", **other) for other in others)]))
    assert table[["pm25", "n_days"]].values.tolist() == [[15, 2]]
    once = ["not_a_24_hour_value", "events_excluded", "below_minus_10", "no_value", "above_5000", "duplicate"]
    assert accounting["dropped"] == dict.fromkeys(once, 1) | {"other_parameter": 2}


def test_uncorrected_t640_stays_only_without_an_aligned_twin(read):
    rows = [Row(value=12, method=238), Row(value=10, method=738, poc=23), Row(day="2021-04-15", value=12, method=236)]
    without_methods = export_csv([replace(rows[0], method="")])
    table, accounting = read(airdata_csv(rows), without_methods)
    assert table.pm25.tolist() == [10, 12]
    assert accounting["counted"] == {"uncorrected_t640_rows": 1}


def test_a_later_revision_replaces_an_earlier_one_and_a_rounded_export(read):
    old, new = airdata_csv([Row(value=10)]), airdata_csv([Row(value=8.25, changed="2024-05-18")])
    table, accounting = read(new, old, export_csv([Row(value=8.2)]))
    assert table[["pm25", "n_days"]].values.tolist() == [[8.25, 1]]
    assert accounting["dropped"] == {"replaced_by_later_revision": 2}


def test_validated_values_replace_airnow_day_by_day(read):
    airnow = airnow_file([Row(value=30), Row(day="2021-03-16", value=20)])
    table, _ = read(airnow, airdata_csv([Row(value=10)]))
    assert table[["pm25", "n_days", "preliminary"]].values.tolist() == [[15, 2, True]]
    table, accounting = read(airnow, airdata_csv([Row(value=10), Row(day="2021-03-16", value=12)]))
    assert table[["pm25", "n_days", "preliminary"]].values.tolist() == [[11, 2, False]]
    assert accounting["dropped"]["airnow_replaced_by_aqs"] == 2


def test_coordinates_come_from_the_month_or_before_it_never_after(read):
    lons = {"01": 0, "02": -119.1, "03": "", "04": -119.2}
    table, accounting = read(airdata_csv([Row(day=f"2021-{month}-15", lon=lon) for month, lon in lons.items()]))
    assert table.lon.fillna(0).tolist() == [0, -119.1, -119.1, -119.2]
    assert accounting["counted"] == {"site_months_without_coordinates": 1}


def test_a_site_month_in_two_sources_counts_once(read):
    daily = airdata_csv(month_rows("06-019-0011", "2021-03", 10, step=3) + month_rows("06-019-0011", "2021-04", 10))
    rows = [("03", 31, False), ("04", 5, False), ("05", 31, True), ("05", 9, False)]
    monthly = TABLE_HEADER + "".join(f"06-019-0011,-119.77,36.79,2021-{m},{n},{n},{flag}\n" for m, n, flag in rows)
    assert read(daily, monthly)[0][["pm25", "n_days"]].values.tolist() == [[31, 31], [10, 30], [9, 9]]
    with pytest.raises(InputError, match=r"data\.csv: site a has two values for 2021-03"):
        read(TABLE_HEADER + "a,-119,36,2021-03,5,9,\na,-119,36,2021-03,7,9,\n")


ROWS = st.builds(
    Row,
    site=st.sampled_from(["06-019-0011", "CC-001-0002"]),
    day=st.sampled_from(["2021-03-14", "2021-03-15", "2021-03-16", "2021-04-15"]),
    value=st.sampled_from([0.1, 0.2, 0.3, 7.7, -3, -11, 1e-9]),
    lon=st.sampled_from([-119.77, -119.771, ""]),
    poc=st.integers(1, 2),
    parameter=st.sampled_from([88101, 88502]),
    method=st.sampled_from([145, 238, 638, 707, ""]),
    name=st.sampled_from(["", "Old", "New"]),
    changed=st.sampled_from(["2022-01-20", "2023-01-20"]),
)
FILES = st.lists(ROWS, min_size=5, max_size=40).map(lambda rows: [Row(), *rows])
shares_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)


@shares_fixtures
@given(FILES, st.randoms(use_true_random=True))
def test_order_duplication_and_splitting_change_nothing(read, rows, random):
    clean, _ = read(airdata_csv(rows), parameters=(88101, 88502))
    muddled = rows + random.choices(rows, k=10)
    random.shuffle(muddled)
    cut = random.randrange(len(muddled))
    table, _ = read(airdata_csv(muddled[cut:]), airdata_csv(muddled[:cut]), parameters=(88101, 88502))
    pd.testing.assert_frame_equal(table, clean, check_exact=True)


@shares_fixtures
@given(FILES)
def test_later_rows_do_not_change_a_month(read, rows):
    whole, _ = read(airdata_csv(rows))
    early, _ = read(airdata_csv([row for row in rows if row.day < "2021-04"]))
    pd.testing.assert_frame_equal(whole[whole.month < "2021-04"].reset_index(drop=True), early, check_exact=True)
