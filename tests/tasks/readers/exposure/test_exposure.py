import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from flows.cli import main
from tasks.errors import InputError
from tasks.files import read_json
from tasks.geography.census import load_block_groups
from tasks.query import exposure, query
from tasks.readers.exposure import averaging, cohort
from tasks.readers.exposure.stays import Days
from tasks.store.releases import find_release

VALUES = ["pm25_mean_lower", "pm25_mean", "pm25_mean_upper"]
RALEIGH, ROANOKE = {"lon": -78.63, "lat": 35.77}, {"lon": -79.94, "lat": 37.27}
YEAR = {"start": "1998-01", "end": "1998-12"}


@pytest.fixture
def release(small_workspace):
    return find_release(small_workspace / "releases").folder


@pytest.fixture
def ask(release):
    return lambda *rows, **options: exposure(pd.DataFrame(rows), release=release, **options)


def during(start, end):
    return {"start": start, "end": end}


def test_one_month_keeps_the_published_interval_and_a_year_is_narrower(release, ask):
    rows = [RALEIGH | during("1998-03", "1998-03"), RALEIGH | during("1999-02", "1999-02"), RALEIGH | YEAR]
    answers, monthly = ask(*rows), query(pd.DataFrame(rows), release=release)
    np.testing.assert_allclose(answers[VALUES[::2]][:2], monthly[["pm25_lower", "pm25_upper"]][:2], atol=2e-4)
    assert (
        monthly["pm25_lower"][2]
        < answers["pm25_mean_lower"][2]
        < answers["pm25_mean_upper"][2]
        < monthly["pm25_upper"][2]
    )
    assert answers["kind"].tolist() == ["estimate", "forecast", "estimate"]


def test_a_cell_centre_equals_the_annual_grid(release):
    cells = xr.load_dataset(release / "pm25_annual.nc")[[*VALUES, "probability_above_9"]].to_dataframe().dropna()
    rows = cells.index.to_frame(index=False)
    answers = exposure(rows[["lon", "lat"]].assign(year=rows["time"].dt.year), release=release, above=9)
    np.testing.assert_allclose(answers[cells.columns], cells, atol=1.5e-3)


def test_a_part_month_counts_by_its_days(ask):
    parts = ("1998-01-22", "1998-01-31"), ("1998-02", "1998-02"), ("1998-03-01", "1998-03-05")
    means = ask(*(RALEIGH | during(*part) for part in parts))["pm25_mean"]
    (mean,) = ask(RALEIGH | during("1998-01-22", "1998-03-05"))["pm25_mean"]
    assert mean == pytest.approx(np.average(means, weights=[10, 28, 5]), abs=2e-4)


def test_a_persons_rows_are_joined(ask):
    first, second = RALEIGH | during("1998-01-01", "1998-06-30"), ROANOKE | during("1998-07-01", "1998-12-31")
    rows = [
        {"who": "mover", "sex": "F"} | second,
        {"who": "stayer", "sex": "M"} | first,
        {"who": "mover", "sex": "F"} | first,
        {"who": "stayer", "sex": "M"} | second | RALEIGH,
        {"who": "gap", "sex": "F"} | RALEIGH | during("1998-01-01", "1998-01-31"),
        {"who": "gap", "sex": "F"} | RALEIGH | during("1998-03-01", "1998-03-31"),
        {"who": "twice", "sex": "F"} | RALEIGH | during("1998-01-01", "1998-12-31"),
        {"who": "twice", "sex": "F"} | first,
        {"who": "abroad", "sex": "M"} | first,
        {"who": "abroad", "sex": "M"} | second | {"lon": -0.1, "lat": 51.5},
        {"who": "", "sex": "M"} | first,
        {"who": "", "sex": "F"} | first,
    ]
    people, parts = ask(*rows, id_column="who", draws=3), ask(first, second, RALEIGH | YEAR, draws=3)
    assert list(people)[:3] == ["who", "sex", "pm25_mean"]
    assert people["kind"].tolist() == ["estimate"] * 4 + ["outside_region", "missing_id", "missing_id"]
    counts = people[["n_rows", "days", "gap_days", "overlap_days"]][:4].values.tolist()
    assert counts == [[2, 365, 0, 0], [2, 365, 0, 0], [2, 62, 28, 0], [2, 365, 0, 181]]
    np.testing.assert_allclose(people[VALUES].iloc[[1, 3]], parts[VALUES].iloc[[2, 2]], atol=2e-4)
    sums = ["pm25_mean", "pm25_draw_1", "pm25_draw_3"]
    np.testing.assert_allclose(people[sums].iloc[0], np.average(parts[sums][:2], 0, [181, 184]), atol=3e-4)
    widths = [(table["pm25_mean_upper"] - table["pm25_mean_lower"]) for table in (people, parts)]
    assert widths[0][0] < 0.8 * widths[1][:2].mean()  # two distant places err apart


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 15)), min_size=1, max_size=8))
def test_every_day_counts_once(rows):
    person, first, length = np.array(rows).T
    last, calendar = first + length, np.arange(50)
    days, holds = Days(person, first, last, 3), (calendar >= first[:, None]) & (calendar <= last[:, None])
    claims = np.array([holds[person == each].sum(axis=0) for each in range(3)])
    np.testing.assert_allclose(days.count(person, first, last), (holds / np.maximum(claims[person], 1)).sum(axis=1))
    assert (days.covered.tolist(), days.overlaps.tolist()) == (
        (claims > 0).sum(1).tolist(),
        (claims > 1).sum(1).tolist(),
    )


def test_an_open_end_needs_until(ask):
    rows = [RALEIGH | during("1998-01-01", end) for end in ("", "9999-12-31", "1998-06-30")]
    assert ask(*rows)["kind"].tolist() == ["no_end_date", "no_end_date", "estimate"]
    for until in ("1998-06", pd.Timestamp("1998-06-30")):
        assert ask(*rows, until=until)["pm25_mean"].nunique(dropna=False) == 1
    assert ask(*rows, until="1997-12")["kind"].tolist() == ["starts_after_until"] * 2 + ["estimate"]


def test_codes_are_weighted_by_where_people_live(ask):
    groups = load_block_groups()
    tract, county = groups[groups["tract"] == 37183050100], groups[groups["tract"] // 10**6 == 37183]
    for level, code, homes, tolerance in (("tract", "37183050100", tract, 2e-4), ("county", 37183, county, 0.03)):
        one = ask(*homes[["lon", "lat"]].assign(**YEAR).to_dict("records"))
        (area,) = ask({level: code} | YEAR).itertuples()
        assert area.pm25_mean == pytest.approx(np.average(one["pm25_mean"], weights=homes["people"]), abs=tolerance)
        assert area.pm25_mean_upper - area.pm25_mean_lower < (one["pm25_mean_upper"] - one["pm25_mean_lower"]).mean()


def test_the_command_answers_codes_and_says_why_not(release, tmp_path, capsys):
    (tmp_path / "cohort.csv").write_text(
        "name,zip,tract,county,month\n=a,27601,,,1998-01\nb,99999,,,1998-01\nc,2139,,,1998-01\nd,,37183999999,,1998-01\n"
        "e,,,37999,1998-01\nf,,,6037,1998-01\ng,,,51770,1998-01\nh,,,51770,1990-01\n"
    )
    assert (
        main(["exposure", "--points", str(tmp_path / "cohort.csv"), "--release", str(release), "--above", "9.5"]) == 0
    )
    answers = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"zip": str})
    assert answers["kind"].tolist() == [
        *("estimate", "unknown_zip_code", "outside_region", "unknown_tract_code"),
        *("unknown_county_code", "outside_region", "estimate", "outside_period"),
    ]
    assert answers["probability_above_9.5"].notna().tolist() == (answers["kind"] == "estimate").tolist()
    assert (answers["name"][0], answers["zip"][2], answers["synthetic"].all()) == ("'=a", "2139", True)


def test_draws_agree_with_intervals_and_probabilities_and_neighbours_move_together(ask):
    near = {"lon": -78.631, "lat": 35.771}
    rows = [RALEIGH | YEAR, near | YEAR, ROANOKE | YEAR, {"county": "37183"} | during("1998-10", "1999-03")]
    level = float(ask(rows[0])["pm25_mean"][0])
    answers = ask(*rows, above=[level], draws=800)
    draws, lower, upper = answers.filter(like="pm25_draw_").to_numpy(), *answers[VALUES[::2]].to_numpy().T[..., None]
    np.testing.assert_allclose(((lower <= draws) & (draws <= upper)).mean(axis=1), 0.9, atol=0.04)
    np.testing.assert_allclose((draws > level).mean(axis=1), answers.filter(like="probability").squeeze(), atol=0.06)
    assert np.corrcoef(draws)[0, 1] > 0.5 > 0.2 > np.corrcoef(draws)[0, 2]


def test_blocks_and_other_rows_change_no_answer(ask, monkeypatch):
    places = [RALEIGH, {"county": "51770"}, ROANOKE, {"tract": "37183050100"}, {"county": "37063"}]
    rows = [{"id": n % 4} | places[n % 5] | during(f"1997-{12 - n:02}", f"1998-{n + 1:02}") for n in range(10)]
    whole = ask(*rows, id_column="id", draws=2).select_dtypes(float)
    monkeypatch.setattr(averaging, "PLACES_A_BLOCK", 2)
    np.testing.assert_allclose(ask(*rows, id_column="id", draws=2).select_dtypes(float), whole, atol=2e-4)
    alone = ask(*rows[1::4], id_column="id", draws=2)
    np.testing.assert_allclose(alone[whole.columns], whole[1:2], atol=2e-4)


def test_no_rows_give_no_rows(release):
    answers = exposure(pd.DataFrame(columns=["id", "lon", "lat", "month"]), release=release, id_column="id", draws=1)
    assert answers.empty and {*VALUES, "pm25_draw_1"} < set(answers)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"above": [float("nan")]}, "above must be"),
        ({"draws": -1}, "draws must be"),
        ({"until": "soon"}, "not a date"),
        ({"id_column": "start"}, "2 places.*--id"),
    ],
)
def test_unusable_options_are_refused(ask, monkeypatch, options, cause):
    monkeypatch.setattr(cohort, "MOST_PLACES_A_PERSON", 1)
    with pytest.raises(InputError, match=cause):
        ask(RALEIGH | YEAR, ROANOKE | YEAR, **options)


def test_a_release_in_format_1_names_the_command_that_renews_it():
    with pytest.raises(InputError, match=r"no error model.*`pm25 run --month 1998-12`"):
        exposure(pd.DataFrame([RALEIGH | YEAR]), release=Path(__file__).parents[3] / "stored" / "format_1")


def test_the_scorecard_has_means_that_are_narrower_than_monthly_bounds(release):
    rows = pd.DataFrame(read_json(release / "scorecard.json")["rows"]).query("trial == 'means'")
    widths = rows.pivot(index="level", columns="method", values="width")
    assert {"quarter", "year", "forecast quarter"} <= set(widths.index)
    assert (widths["pm25"] < widths["mean_of_monthly"]).all()
