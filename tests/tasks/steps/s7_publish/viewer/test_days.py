"""The newest month, day by day."""

import xarray as xr

from tasks.store.releases import find_release


def test_days_play_and_show_what_the_daily_grid_holds(small_workspace, open_page):
    folder = find_release(small_workspace / "releases").folder
    cell = xr.load_dataset(folder / "pm25_daily.nc").sel(lon=-78.5, lat=35.5, time="1998-12-03")
    visit = open_page(folder, "month=1997-05&layer=annual&point=-78.5,35.5")
    visit.page.check("#by-day")
    assert {"month": "1998-12", "day": "1998-12-01", "layer": "median"}.items() <= visit.address().items()

    visit.page.click("#later")
    visit.page.click("#later")
    assert visit.settle().text("#month-name") == visit.text("#day-name") == "3 December 1998"
    assert visit.text("#value-day") == f"{cell['pm25']:.2f}"
    assert visit.text("#value-day-interval") == f"{cell['pm25_lower']:.2f} to {cell['pm25_upper']:.2f}"
    assert visit.text("#value-day-monitors") == "25"

    visit.go("day=1998-12-30").page.click("#play")
    visit.page.wait_for_selector("#month-name:text('31 December 1998')")
    assert visit.page.get_attribute("#play", "aria-pressed") == "false"
    visit.page.uncheck("#by-day")
    assert "day" not in visit.address() and visit.text("#month-name") == "December 1998"
