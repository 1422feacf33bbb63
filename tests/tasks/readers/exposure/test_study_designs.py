"""Windows, events, parts, coverage and censuses, each against rows that were cut by hand."""

import gzip
import io
import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.cli import main
from tasks.errors import InputError
from tasks.query import exposure
from tasks.readers import exposure as exposure_module
from tasks.readers.exposure.periods import UNITS, Periods, split
from tasks.readers.exposure.stays import Stays
from tasks.store.releases import find_release
from tests.epa_servers import ERROR_PAGE, EpaServer

VALUES = ["pm25_mean", "pm25_mean_lower", "pm25_mean_upper"]
HISTORY = "id,zip,start,end|a,27601,1962-03-01,1998-03-19|a,24011,1998-03-20,2999-12-31|b,27701,1997-06-01,"


def to_frame(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


@pytest.fixture
def ask(small_workspace):
    release = find_release(small_workspace / "releases").folder

    def ask_text(text, events=None, **options):
        return exposure(to_frame(text), release=release, events=events and to_frame(events), **options)

    return ask_text


def assert_same(answers, twin):
    assert twin[VALUES].notna().all(axis=None)
    np.testing.assert_allclose(answers[VALUES], twin[VALUES], atol=2e-4)


def test_windows_around_events_equal_rows_cut_by_hand(ask, caplog):
    events = "id,seen,zip|b,1998-02-10,x|a,1998-04-01,y|nobody,1998-04-01,z|a,1998-09-01,w"
    windows = {"before": "seen-30:seen-1", "june": ("1998-06", "1998-06")}
    with caplog.at_level(logging.INFO, "pm25"):
        answers = ask(HISTORY + "|c,27601,1997-01,", events, id_column="id", windows=windows)
    twin = ask(
        "id,zip,start,end|1,27601,1998-03-02,1998-03-19|1,24011,1998-03-20,1998-03-31|2,24011,1998-06,1998-06"
        "|3,24011,1998-08-02,1998-08-31|4,24011,1998-06,1998-06|5,27701,1998-01-11,1998-02-09|6,27701,1998-06,1998-06",
        id_column="id",
    )
    assert_same(answers[:6], twin)
    assert answers["id"].tolist() == [*"aaaabbcc", "nobody", "nobody"]
    assert answers["window"].tolist() == ["before", "june"] * 5
    assert answers["zip"].fillna("").tolist()[::2] == ["y", "w", "x", "", "z"]
    assert answers["kind"].tolist()[6:] == ["no_event", "no_event", "no_address", "no_address"]
    assert "3 people, 10 rows, periods of 30 days, placed by ZIP code." in caplog.messages


def test_ids_that_one_file_has_as_floats_are_joined(ask):
    answers = ask("id,zip|1,27601|2.0,24011", "id,day|2,1998-01|1.0,1998-02", id_column="id", windows="a=day:day")
    assert answers["days"].tolist() == [28, 31]


def test_only_the_rows_in_a_window_can_void_it(ask):
    history = (
        "id,zip,start,end|1,99999,1997-02,1997-03|1,27601,1997-04,1997-04|1,27601,1997-06,1997-08|1,27601,1997-09,soon"
    )
    answers = ask(history, id_column="id", windows="w=1997-01:1997-10", by="month")
    assert answers["kind"].tolist() == [
        *("no_address", "unknown_zip_code", "unknown_zip_code", "estimate", "no_address"),
        *("estimate", "estimate", "estimate", "invalid_period", "invalid_period"),
    ]
    answers = ask(history, id_column="id", windows=["gap=1997-04:1997-06", "edge=1997-05-20:1997-06"])
    assert answers[["days", "gap_days"]].values.tolist() == [[60, 31], [30, 12]]


def test_a_window_needs_its_dates_and_an_address_throughout(ask):
    rows = (
        "zip,start,end,lmp,birth|27601,1997,,1998-01-05,1998-06-01|27601,1997,,1998-01-05,|27601,1997,,1998-01,1998-10"
    )
    answers = ask(rows + "|27601,1998-08,,1998-01-05,1998-10-01", windows="t3=lmp+182:birth")
    assert answers["kind"].tolist() == ["empty_window", "no_window_date", "no_window_date", "window_not_covered"]


def test_min_coverage_answers_from_the_days_with_a_place_and_a_value(ask):
    history = (
        "id,zip,start,end|1,27601,1990,1997-01|1,99999,1997-02,1997-02|1,24011,1997-03,|2,27601,1997-03,|3,99999,1990,"
    )
    options = {"id_column": "id", "windows": "w=1996-12:1997-03"}
    answers = ask(history, min_coverage=0.5, **options)
    assert_same(
        answers[:1], ask("id,zip,month|1,27601,1997-01|1,24011,1997-03", id_column="id", columns=["month=month"])
    )
    assert answers["coverage"].tolist() == pytest.approx([62 / 121, 31 / 121, 0], abs=1e-4)
    assert answers["kind"].tolist() == ["estimate", "low_coverage", "unknown_zip_code"]
    assert ask(history, **options)["kind"].tolist() == ["outside_period", "window_not_covered", "unknown_zip_code"]


def test_min_coverage_leaves_out_months_too_far_from_monitors(ask, monkeypatch):
    class WithoutMay(exposure_module.Averager):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.stays = arguments[-1]

        def average(self, *arguments):
            values, may = super().average(*arguments), 1998 * 12 + 4
            values[self.stays.any_by_person((self.stays.start <= may) & (self.stays.end >= may))] = np.nan
            return values

    twin = ask("id,zip,start,end|1,27601,1998-04-11,1998-04|1,27601,1998-06,1998-06|2,27601,1997,1997", id_column="id")
    monkeypatch.setattr(exposure_module, "Averager", WithoutMay)
    rows = "zip,start,end|27601,1998-04-11,1998-06|27601,1997,1997|27601,1998-04-25,1998-05|27601,1998-05,1998-05"
    answers = ask(rows, min_coverage=0.6)
    assert_same(answers[:2], twin)
    assert answers["kind"].tolist()[2:] == ["low_coverage", "too_far_from_monitors"] and answers["days"][0] == 50


@given(st.sampled_from(UNITS), st.lists(st.tuples(st.integers(-400, 400), st.integers(0, 400)), min_size=1, max_size=4))
def test_parts_hold_each_day_once(by, spans):
    first, length = np.array(spans).T
    last, rows = first + length, np.arange(len(first))
    periods = Periods(rows, rows * 0, first, last, rows >= 0, np.full(len(rows), "", object))
    parts, stays, _ = split(periods, Stays(rows, rows, first + length // 3, last, len(rows)), by)
    days = pd.DataFrame(
        [(row, day) for row in rows for day in range(first[row], last[row] + 1)], columns=["row", "day"]
    )
    dates = pd.to_datetime(days["day"], unit="D").dt
    label = (days["day"] - first[days["row"]]) // 7 if by == "week" else dates.to_period(by[0].upper())
    days["is_there"] = days["day"] >= (first + length // 3)[days["row"]]
    expected = days.groupby(["row", label.rename("part")]).agg({"day": ["min", "max"], "is_there": "sum"}).to_numpy()
    counted = np.bincount(stays.person, stays.last - stays.first + 1, stays.n_people)
    np.testing.assert_array_equal(np.column_stack([parts.first, parts.last, counted]), expected)


def test_a_row_without_an_address_lends_its_columns(ask):
    rows = (
        "id,arm,bmi,visit,zip,start,end|1,x,24.2,1,,,|1,x,,2,,,|1,x,,,27601,1998,1998|1,y,,,24011,1998,1998|2,x,30,1,,,"
    )
    answers = ask(rows, id_column=["id", "arm"])
    assert answers[["id", "arm", "bmi", "zip", "kind", "n_rows"]].values.tolist() == [
        ["1", "x", "24.2", "27601", "estimate", 1],
        ["1", "y", "", "24011", "estimate", 1],
        ["2", "x", "30", "", "no_address", 0],
    ]
    assert "visit" not in answers


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (HISTORY, {"windows": "1998-01:1998-02"}, "NAME=FIRST:LAST"),
        (HISTORY, {"windows": ["a=1998:1998", "a=1997:1997"]}, "two windows are named a"),
        (HISTORY, {"windows": "a=1998-02-30:1998"}, "1998-02-30 is not a date"),
        (HISTORY, {"windows": "a=1998:1997"}, "ends before it starts"),
        (HISTORY, {"windows": "a=end-1:end-365"}, "ends before it starts"),
        (HISTORY, {"windows": "a=lmp:lmp+90"}, "no column named lmp .*has id, zip"),
        (HISTORY, {"windows": "a=id:id+90"}, "id 'a' is not a date"),
        (HISTORY, {"windows": "a=start:start+9", "id_column": "id"}, "'a' has several dates in start.*--events"),
        (HISTORY, {"events": "id,day|a,1998-01-01", "windows": "a=day:day"}, "--events needs --id"),
        (HISTORY, {"events": "id,day|a,1998-01-01", "windows": "a=1998:1998", "id_column": "id"}, "No window counts"),
        (
            "id,zip|007,27601",
            {"events": "id,day|7,1998-01-01", "windows": "a=day:day", "id_column": "id"},
            "'7'.*'007'",
        ),
        (
            "id,zip|1,27601|1,24011",
            {"windows": "a=1998:1998", "id_column": "id"},
            "several addresses needs their dates",
        ),
        ("id,zip,moved|1,27601,1998-03-04", {"windows": "a=1998:1998"}, "--column start=moved"),
        ("tract,year|6019000320,1998|6018999808,1998|6037207552,1998", {}, "tract has codes that were rounded"),
        (HISTORY, {"by": "quarter"}, "by must be"),
        (HISTORY, {"min_coverage": 75}, "from 0 to 1"),
        (HISTORY, {"census": 2000}, "2010 and 2020"),
    ],
)
def test_an_unusable_design_is_refused(ask, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        ask(rows, **options)


def test_an_unknown_code_falls_back_and_a_retired_county_means_its_successor(ask):
    answers = ask("tract,zip,county,year|37183999999,27601,37183,1998|,27699,37183,1998|,,51515,1998|,,51560,1998")
    assert_same(answers, ask("zip,county,year|27601,,1998|,37183,1998|,51019,1998|,51005,1998"))
    assert answers["place_kind"].tolist() == ["zip", "county", "county", "county"]


def test_tracts_of_2010_are_fetched_once(real_data, small_workspace, ask, tmp_path, monkeypatch, caplog, capsys):
    header, *lines = gzip.decompress((real_data / "census/block_group_centres_2010.csv.gz").read_bytes()).splitlines()
    content = b"\r\n".join([b"\xef\xbb\xbf" + header, *(line for line in lines if line.startswith(b"37,")), b""])
    groups = pd.read_csv(io.BytesIO(content)).query("COUNTYFP == 183 and TRACTCE == 52301")
    rows = "tract,year|37183052301,1998|37183050100,1998|37183052303,1998"  # of 2010, of both, of 2020
    to_frame(rows).to_csv(tmp_path / "people.csv", index=False)
    assert ask(rows)["kind"].tolist() == ["unknown_tract_code", "estimate", "estimate"]
    assert "give --census 2010" in caplog.text

    release, out = find_release(small_workspace / "releases").folder, tmp_path / "out.csv"
    command = ["exposure", "--points", tmp_path / "people.csv", "--release", release, "--workspace", tmp_path]
    command = list(map(str, [*command, "--out", out, "--census", 2010]))
    with EpaServer() as server:
        monkeypatch.setenv("PM25_OPERATIONS__CENSUS_URL", f"{server.url}/centres.txt")
        server.files["/centres.txt"] = content
        server.fail("centres", ERROR_PAGE, times=1)
        assert main(command) == 1 and "--census FILE" in capsys.readouterr().err
        assert (main(command), main(command), len(server.asked("centres"))) == (0, 0, 2)
    answers = pd.read_csv(out)
    assert answers["kind"].tolist() == ["estimate", "estimate", "unknown_tract_code"]
    assert "leave out --census" in caplog.text
    homes = exposure(groups[["LONGITUDE", "LATITUDE"]].assign(year=1998), release=release)["pm25_mean"]
    assert answers["pm25_mean"][0] == pytest.approx(np.average(homes, weights=groups["POPULATION"]), abs=2e-4)
    assert_same(answers[:2], ask(rows, census=tmp_path / "downloads/CenPop2010_Mean_BG.txt")[:2])
