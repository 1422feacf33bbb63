import io

import geopandas
import pandas as pd
import pytest

from flows.cli import main
from tasks.errors import InputError
from tests.epa_files import Row, airdata_csv

MONTHLY = "site_id,lon,lat,month,pm25,n_days\nroof,-119.75,36.75,2014-01,7,3\n"
DAILY = "site_id,lon,lat,date,pm25\n" + "".join(
    f"roof,-119.75,36.75,2014-01-{day},{value}\n"
    for day, value in ((13, 5), (14, 6), (14, 8), (14, 8), (15, 9), (16, ""))
)
CLEAN = [["roof", -119.75, 36.75, "2014-01", 7, 3]]


def rows_of(result):
    return result[0].iloc[:, :6].round(6).values.tolist()


def with_values(*values):
    return MONTHLY + "".join(f"yard{at},-119,36,2014-01,{value},9\n" for at, value in enumerate(values))


@pytest.mark.parametrize(
    "text",
    [
        DAILY,
        DAILY.replace("site_id,lon,lat,date,pm25", "Station,POINT_X,POINT_Y,sample_date,PM2.5_ugm3"),
        DAILY.replace("date", "year,month,day").replace("2014-01-", "2014,1,"),
        DAILY.replace("lon,lat", "location").replace("-119.75,36.75", "36°45'N 119°45'W"),
        DAILY.replace("pm25", "parameter,pm25")
        .replace("-1" + "3,", "-13,PM2.5,")
        .replace("-14,", "-14,pm25,")
        .replace("-15,", "-15,pm25,")
        .replace("-16,", "-16,o3,40"),
        MONTHLY.replace("month", "month,year").replace("2014-01", "Jan,2014"),
        MONTHLY.replace("month", "date").replace("2014-01", "01jan2014").replace("-119.75", "240.25"),
        pd.read_csv(io.StringIO(MONTHLY)).to_json(orient="records"),
    ],
    ids=lambda _: "",
)
def test_own_readings_in_any_form_are_averaged_by_the_one_rule(read, text):
    result = read(text)
    assert rows_of(result) == CLEAN and result[0].network.tolist() == ["own"]


def test_a_folder_may_hold_any_format(read, tmp_path):
    frame = pd.read_csv(io.StringIO(MONTHLY))
    frame.to_stata(tmp_path / "january.dta")
    shapes = geopandas.GeoDataFrame(
        frame.drop(columns=["lon", "lat"]), geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326
    )
    shapes.assign(month="2014-02").to_crs(5070).to_file(tmp_path / "february.shp")
    shapes.assign(month="2014-03").to_file(tmp_path / "march.geojson")
    shapes[["site_id", "geometry"]].to_file(tmp_path / "sites.shp")
    result = read(tmp_path)
    assert rows_of(result) == [[*CLEAN[0][:3], f"2014-0{month}", 7, 3] for month in (1, 2, 3)]
    assert result[1]["notes"] == ["Skipped sites.shp, which holds no measurements."]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("february.csv", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("february.rds", b"X\n\0\0\0\x03", "R data"),
        ("february.xls", b"\xd0\xcf\x11\xe0\0\0\0\0", "workbook"),
        ("february.dta", b"\0\1\2\3\4", "damaged"),
        ("february.txt", b"station,lon,lat,date,reading\na,-90,40,2014-02-01,7\n", "reading.*--column pm25="),
    ],
)
def test_data_that_cannot_be_read_is_never_skipped(read, tmp_path, name, content, cause):
    (tmp_path / "january.csv").write_text(MONTHLY)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DAILY.replace("-14,6", "-14 01:00,6"), "hourly"),
        (
            DAILY.replace("pm25", "pm25_raw,pm25_corrected").replace("-13,", "-13,1,"),
            "either pm25_raw or pm25_corrected",
        ),
        (MONTHLY.replace("lon,lat", "long,lat,Longitude").replace("36.75", "36.75,-111"), "either Longitude or long"),
        ("site_id,lon,lat,date,pm25\na,-90,40,2014-01-01,7\na,-90,40,2014-02-01,7\n", "no column for n_days"),
        (MONTHLY.replace("2014-01", "2014Q1"), "is not a month"),
        (with_values(888), "'888' looks like a code.*--no-value"),
        (with_values(99, 99), "'99' looks like a code"),
    ],
    ids=lambda _: "",
)
def test_doubtful_readings_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_codes_for_no_value_are_dropped_and_counted(read):
    result = read(with_values(999, 999.9, -9, -999, 9999))
    assert rows_of(result) == CLEAN
    assert result[1]["dropped"] == {"above_5000": 1, "below_minus_10": 1, "code_for_no_value": 3}
    assert rows_of(read(DAILY + "roof,-119.75,36.75,2014-01-17,999\nroof,-119.75,36.75,2014-01-18,999\n")) == CLEAN
    assert rows_of(read(with_values(888), files={"no_value": [888]})) == CLEAN


def test_a_code_in_one_of_epas_layouts_is_dropped_too(read):
    days = [Row(day=f"2021-03-0{day}", value=value) for day, value in enumerate((999, 999, 11, -9), start=1)]
    table, accounting = read(airdata_csv(days))
    assert (table.pm25[0], accounting["dropped"]) == (1, {"code_for_no_value": 2})


def test_real_smoke_stays(read):
    assert read(with_values(99, 99, 140, 612.4, 888))[1]["rows_kept"] == 6
    assert read(with_values(999), files={"no_value": []})[0].pm25.max() == 999
    assert read(DAILY + "roof,-119.75,36.75,2014-01-17,999\nroof,-119.75,36.75,2014-01-18,640\n")[0].n_days[0] == 5


def test_flags_name_the_columns_of_own_files_and_leave_epas_alone(tmp_path, capsys):
    (tmp_path / "own.csv").write_text(
        "who,e,n,when,ug\nroof,-119.75,36.75,02/01/2014,7\nroof,-119.75,36.75,03/01/2014,55\n"
    )
    (tmp_path / "epa.csv").write_text(airdata_csv([Row(day="2021-03-04")]))
    names = [f"--column={flag}" for flag in ("site_id=who", "lon=e", "lat=n", "date=when", "pm25=ug")]
    assert main(["ingest", "--source", str(tmp_path), *names, "--date-order", "dmy", "--no-value", "55"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table[["month", "n_days"]].values.tolist() == [["2021-03", 1], ["2014-01", 1]]
