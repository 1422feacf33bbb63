"""The viewer of a release made from EPA's files."""

from urllib.parse import unquote

import pandas as pd

from tests.tasks.steps.s7_publish.viewer.visit import VARIABLES, stored_values


def test_a_real_release_shows_what_its_files_hold(real_release, open_page):
    visit = open_page(real_release).click_map(right_px=-230, down_px=-10)
    address = visit.address()
    stored = stored_values(real_release, *address["point"].split(","))
    assert visit.shown_values() == stored[address["month"]]

    rows = visit.download_rows()
    assert {row["month"]: [row[name] for name in VARIABLES] for row in rows} == stored
    measured = pd.read_parquet(real_release / "site_months.parquet").query("site_id == @rows[0]['monitor_id']")
    shown = {row["month"]: float(row["monitor_pm25"]) for row in rows if row["monitor_pm25"]}
    assert (pd.Series(shown) - measured.set_index("month")["pm25"]).abs().le(0.00501).all()

    assert "average miss" in visit.text("#scorecard")
    links = [unquote(link.get_attribute("href")) for link in visit.page.locator("#downloads a, footer a").all()]
    assert "./pm25_monthly.nc" in links
    assert [link for link in links if not (real_release / link).is_file()] == []
