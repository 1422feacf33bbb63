"""The viewer in Chromium, on generated data."""

import re
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest
import xarray as xr

from tasks.months import month_range
from tasks.steps.s7_publish.colours import MEDIAN_SCALE, PROBABILITY_SCALE, WIDTH_SCALE
from tasks.steps.s7_publish.viewer import map_files, packing
from tests.tasks.steps.s7_publish.viewer.editions import (
    FORMULA,
    MARKUP,
    MASKED_MONTH,
    SMOKE_MONTH,
    write_bare_edition,
    write_full_edition,
)
from tests.tasks.steps.s7_publish.viewer.visit import VARIABLES, stored_values

FRESNO = (-119.625, 36.875)
AT_FRESNO = "frame=-119.625,36.875,900"


def colour_on(scale, value):
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in scale.colours]).T
    return [*(np.interp(float(value), scale.stops, channel) for channel in channels), 255]


def test_hover_click_colour_and_download_equal_the_netcdf(open_page, full_edition):
    stored = stored_values(full_edition, *FRESNO)
    visit = open_page(full_edition, AT_FRESNO)
    visit.page.mouse.move(*visit.map_centre())
    assert visit.text("#hover") == "{} µg/m³\n90% interval {} to {}".format(*stored["2015-12"])
    assert visit.click_map().shown_values() == stored["2015-12"]
    assert visit.centre_colour() == pytest.approx(colour_on(MEDIAN_SCALE, stored["2015-12"][0]), abs=1)

    visit.page.check("[value=width]")
    assert visit.settle().centre_colour() == pytest.approx(colour_on(WIDTH_SCALE, stored["2015-12"][3]), abs=1)
    assert visit.text("[data-layer]:visible strong") == "Interval width (µg/m³)"

    rows = {row["month"]: row for row in visit.download_rows()}
    assert {month: [row[name] for name in VARIABLES] for month, row in rows.items()} == stored
    assert float(rows[SMOKE_MONTH]["pm25_upper"]) > 655.36  # more than 16 bits hold
    assert [rows[month]["kind"] for month in (MASKED_MONTH, "2015-12", "2016-01")] == [
        "no value",
        "estimate",
        "forecast",
    ]
    assert [month for month, row in rows.items() if row["preliminary"] == "true"] == ["2015-11"]

    for lon, lat in [(-124.125, 41.125), (-114.375, 41.875), (-115.125, 32.875)]:  # part-filled tiles at the edges
        assert visit.go(f"point={lon},{lat}").shown_values() == stored_values(full_edition, lon, lat)["2015-12"]


def test_annual_maps_equal_the_netcdf(open_page, full_edition):
    with xr.open_dataset(full_edition / "pm25_annual.nc") as annual:
        cell = annual.sel(lon=FRESNO[0], lat=FRESNO[1], time="2014-01-01").load()
    mean, lower, upper = (f"{float(cell[name]):.2f}" for name in ("pm25_mean", "pm25_mean_lower", "pm25_mean_upper"))
    percent = round(100 * float(cell["probability_above_9"]))
    visit = open_page(full_edition, f"{AT_FRESNO}&layer=annual").click_map()
    assert visit.text("#month-name") == visit.text("#year-name") == "2014"  # 2015 lacks a month
    shown = [visit.text(f"#value-{name}") for name in ("annual", "annual-interval", "above")]
    assert shown == [mean, f"{lower} to {upper}", f"{percent}%"]
    assert visit.centre_colour() == pytest.approx(colour_on(MEDIAN_SCALE, mean), abs=1)

    visit.page.check("[value=above]")
    assert visit.settle().centre_colour() == pytest.approx(colour_on(PROBABILITY_SCALE, percent), abs=1)
    visit.page.mouse.move(*visit.map_centre())
    assert visit.text("#hover") == f"{mean} µg/m³\n90% interval {lower} to {upper}\nChance above 9: {percent}%"
    assert (
        visit.go("layer=annual&monitors=on&frame=-119.77,36.79,900").click_map().text("#hover").endswith("6.78 µg/m³")
    )
    visit.page.check("[value=median]")
    assert visit.settle().page.is_hidden("#place-year") and re.search(r"Year\t0.70\t\S+\t91%", visit.text("#means"))


def test_months_are_marked_and_gaps_are_shown_as_gaps(open_page, full_edition):
    visit = open_page(full_edition, f"{AT_FRESNO}&point=-119.625,36.875&month=2015-10")
    assert "Synthetic data" in visit.text(".banner")
    for status in ("preliminary", "estimate", "forecast"):
        visit.page.click("#later")
        assert visit.text("#month-status") == visit.text("#place-status") == status
        assert visit.page.is_visible("#thin-states") == (status == "preliminary")
        assert visit.page.is_hidden("#thin-states") or visit.text("#thin-states").endswith("in CA, NV")
    assert visit.page.get_attribute("#month", "aria-valuetext") == "January 2016, forecast"

    visit.go(f"{AT_FRESNO}&month=2015-02").page.press("#month", "ArrowRight")
    assert visit.text("#month-name") == "April 2015"
    visit.go(f"{AT_FRESNO}&point=-119.625,36.875&month={MASKED_MONTH}")
    assert (visit.text("#value-median"), visit.centre_colour()[3]) == ("No value", 0)
    assert visit.go("point=-114.9,39&month=2014-12").page.input_value("#monitor") == "closed"
    visit.page.click("#later")
    assert visit.settle().page.input_value("#monitor") == "ely"
    assert visit.go("point=-100,40").text("#outside") == "That point is outside the mapped area."


def test_markup_and_formulas_stay_text(open_page, full_edition):
    visit = open_page(full_edition, "monitors=on&frame=-119.77,36.79,900").click_map()
    assert visit.text("#place-name") == visit.text("#notes li") == MARKUP
    assert MARKUP in visit.text("#hover")
    assert MARKUP in visit.text("#monitor")
    assert visit.text("#value-measured") == "12.25"
    visit.page.reload()  # now the name comes from the address
    assert visit.settle().text("#place-name") == MARKUP
    assert visit.page.locator("img, #injected").count() == 0
    assert visit.page.evaluate("window.ran") is None

    visit.page.select_option("#monitor", "@reno")
    first = visit.settle().download_rows()[0]
    assert (first["monitor_id"], first["monitor_name"], first["monitor_pm25"]) == ("'@reno", f"'{FORMULA}", "11.25")
    assert first["monitor_network"] == "IMPROVE" and ", IMPROVE)" in visit.text("#monitor")
    assert float(first["monitor_distance_km"]) == pytest.approx(304.7, abs=0.5)


def test_search_finds_cities_counties_and_coordinates(open_page, full_edition):
    visit = open_page(full_edition)
    for text, name in [
        ("reno", "Reno, NV"),
        ("San José california", "San Jose, CA"),
        ("32510", "Carson City, NV"),
        ("36.5, -117.1", "36.500° N, 117.100° W"),
        ("fresno county", "Fresno County, CA"),
    ]:
        assert visit.search(text).text("#place-name") == name
        assert (
            visit.shown_values()
            == stored_values(full_edition, *[float(degrees) + 1e-6 for degrees in visit.address()["point"].split(",")])[
                "2015-12"
            ]
        )
    assert "one cell" in visit.text("#place-cell")
    assert "Fresno" in visit.page.locator(".city").all_inner_texts()
    visit.page.fill("#search", "chicago")
    assert visit.settle().text("#search-status").startswith("No county or city")


def test_the_keyboard_alone_makes_a_view_that_the_address_restores(open_page, full_edition):
    visit = open_page(full_edition, f"{AT_FRESNO}&month=nonsense&layer=x&point=1e999,a&county=constructor")
    visit.page.focus("#search")
    for key in ["Tab", "ArrowRight", "Tab", "Space", "Tab", "ArrowRight", "Equal", "Enter"]:
        visit.page.keyboard.press(key)
        visit.page.wait_for_selector(".leaflet-pan-anim", state="detached")
    assert visit.page.is_visible("#crosshair")
    visit.page.press("#month", "Home")
    visit.page.press("nav a[href='#downloads']", "Enter")
    address = visit.address()
    assert (address["layer"], address["monitors"], address["month"]) == ("width", "on", "2014-01")
    lon, _, width_km = map(float, address["frame"].split(","))
    assert (lon > FRESNO[0] + 0.5, width_km) == (True, 450)

    before = (visit.shown_values(), visit.centre_colour())
    visit.page.reload()
    assert (visit.settle().shown_values(), visit.centre_colour(), visit.address()) == (*before, address)
    for line in visit.page.locator("body").aria_snapshot().splitlines():
        role, _, name = line.strip("- ':").partition(" ")
        assert name.startswith('"') or role not in ("button", "slider", "radio", "checkbox", "combobox", "link"), line


def test_dragging_scrolling_playing_and_the_chart_change_the_view(open_page, full_edition):
    visit = open_page(full_edition, f"{AT_FRESNO}&month=2015-12", reduced_motion="no-preference")
    x, y = visit.map_centre()
    visit.page.mouse.move(x, y)
    visit.page.mouse.wheel(0, -200)
    visit.page.wait_for_url(lambda url: not url.endswith(",900") and "frame" in url)
    visit.page.mouse.down()
    visit.page.mouse.move(x - 150, y, steps=2)
    visit.settle().page.mouse.up()
    lon, lat, width_km = map(float, visit.address()["frame"].split(","))
    assert lon > FRESNO[0] + 0.25
    assert width_km < 900
    median = stored_values(full_edition, lon, lat)["2015-12"][0]
    assert visit.centre_colour() == pytest.approx(colour_on(MEDIAN_SCALE, median), abs=1)

    visit.page.click("#play")
    visit.page.wait_for_selector("#play[aria-pressed=false]")
    assert visit.text("#month-name") == "February 2016"
    visit.click_map().page.click(".u-over", position={"x": 3, "y": 50})
    assert visit.text("#month-name") == "January 2014"
    assert visit.text("#chart-hover").startswith(f"January 2014, estimate: {visit.text('#value-median')}")


def test_a_phone_can_tap_a_place_on_a_static_host(open_page, full_edition):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=full_edition)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        phone = {"viewport": {"width": 340, "height": 700}, "is_mobile": True, "has_touch": True}
        visit = open_page(f"http://127.0.0.1:{server.server_port}", AT_FRESNO, **phone)
        visit.page.touchscreen.tap(*visit.map_centre())
        assert visit.settle().shown_values() == stored_values(full_edition, *FRESNO)["2015-12"]
        assert visit.page.evaluate("document.documentElement.scrollWidth") == 340
        server.shutdown()


def test_27_years_load_the_same_files_as_one_month(open_page, tmp_path):
    for months in [tuple(month_range("1989-01", "2015-12")), ("2015-12",)]:
        visit = open_page(write_bare_edition(tmp_path / str(len(months)), months), "frame=-119.5,36.5,2000")
        assert sorted(visit.data_files()) == ["base.js", "months/2015-12.js"]
        assert sorted(visit.click_map().data_files()[2:]) == ["places.js", "readings/0.js", "series/0-0.js"]
        assert len(visit.download_rows()) == len(months)

    assert "80% interval about 80 times in 100" in visit.text("#meaning")
    assert "Too few monitors to hide any." in visit.text("#scorecard")
    assert "Site fresno" in visit.text("#monitor")
    assert "ynthetic" not in visit.text("body")
    assert visit.search("Eureka").text("#place-cell").startswith("The nearest 1° cell")  # its own centre is at sea


def test_a_lost_file_is_reported_and_no_other_month_stands_in(open_page, full_edition, tmp_path):
    copy = shutil.copytree(full_edition, tmp_path / "copy")
    (copy / "viewer/data/months/2015-11.js").unlink()
    visit = open_page(copy, AT_FRESNO)
    visit.page.click("#earlier")
    assert "months/2015-11.js is missing or damaged" in visit.settle().text("#problems")
    assert visit.centre_colour()[3] == 0
    assert "ERR_FILE_NOT_FOUND" in visit.errors.pop()
    visit.page.click("#earlier")
    assert (visit.settle().text("#problems"), visit.centre_colour()[3]) == ("", 255)


def test_a_grid_in_many_bands_and_larger_tiles_shows_the_stored_values(open_page, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "CHUNK_SIDE", 7)
    monkeypatch.setattr(packing, "CELLS_PER_BAND", 1)
    monkeypatch.setattr(map_files, "CELLS_IN_SMALL_TILES", 100)
    folder = write_full_edition(tmp_path)
    visit = open_page(folder, "month=2015-12&point=-116.1,40.6")
    stored = stored_values(folder, -116.1, 40.6)["2015-12"]
    assert visit.shown_values() == stored
    on_map = "loadData('months/2015-12').then(({ numbers }) => valuesAt(numbers, cellIndex(-116.1, 40.6)))"
    assert [f"{value / 100:.2f}" for value in visit.page.evaluate(on_map).values()] == stored
    assert len(list((folder / "viewer/data/series").iterdir())) == 1
