import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from tasks.files import list_files
from tasks.geography.grid import build_grid
from tasks.geography.projection import project_km
from tasks.products.figures import draw_series
from tasks.steps.s7_publish.colours import MEDIAN_SCALE, NO_ESTIMATE_COLOUR, WIDTH_SCALE
from tasks.steps.s7_publish.figures import draw_month, write_figures
from tasks.steps.s7_publish.figures.map_panel import MapPainter
from tasks.store.edition import Edition
from tests.tasks.planes import EDITION, MONTHS, make_fields

SITE_MONTHS = pd.DataFrame({"site_id": r"$\bad{$", "lon": -105.0, "lat": 39.7, "month": MONTHS, "pm25": 50.0})


def title_of(path):
    with Image.open(path) as image:
        return image.text["Title"]


def test_a_release_has_its_figures_marked_and_small(tmp_path):
    write_figures(tmp_path, EDITION, *make_fields(), SITE_MONTHS)
    titles = {name: title_of(tmp_path / "figures" / name) for name in list_files(tmp_path / "figures")}
    assert len(titles) == 6 and all("Synthetic" in title for title in titles.values())
    assert "estimate, March 2015 (preliminary)" in titles["overview.png"]
    assert "forecast from March 2015" in titles["forecast.png"]
    assert "Denver, CO" in titles["series.png"]
    assert all((tmp_path / "figures" / name).stat().st_size < 200_000 for name in ("median.png", "interval_width.png"))


def test_no_forecast_and_no_value_anywhere_still_draws(tmp_path):
    monthly, _ = make_fields(0.2, ("DC",))
    monthly.quantiles[:] = np.nan
    write_figures(tmp_path, Edition(month=MONTHS[-1]), monthly, None, SITE_MONTHS)
    assert list_files(tmp_path / "figures") == ["interval_width.png", "median.png", "overview.png", "series.png"]
    assert title_of(tmp_path / "figures" / "median.png") == "PM2.5 estimate, March 2015"


def test_any_month_can_be_drawn_and_comes_out_the_same(tmp_path):
    for name in ("a.png", "b.png"):
        draw_month(tmp_path / name, EDITION, make_fields()[1], "2015-05", SITE_MONTHS)
    assert "forecast, May 2015" in title_of(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()


def test_places_are_painted_where_they_are_in_the_scales_colours():
    grid = build_grid(0.5, ("CO", "UT"))
    lon, lat = grid.centres()
    canvas = FigureCanvasAgg(Figure())
    axes = canvas.figure.add_subplot()
    MapPainter(grid).draw_cells(axes, np.select([lon < -112, lat > 39.5], [np.nan, 500], 0), MEDIAN_SCALE)
    canvas.draw()
    for place, colour in {
        (-104.99, 39.65): MEDIAN_SCALE.colours[-1],
        (-104.99, 39.35): MEDIAN_SCALE.colours[0],
        (-113, 39): NO_ESTIMATE_COLOUR,
        (-106, 41.5): "white",
    }.items():
        x, y = axes.transData.transform(project_km(*place))[0].astype(int)
        np.testing.assert_allclose(np.asarray(canvas.buffer_rgba())[-y, x, :3] / 255, to_rgb(colour), atol=0.01)


def test_dollar_signs_in_a_name_are_not_a_formula(tmp_path):
    name = r"$\notacommand{ ^^ $"
    draw_series(
        tmp_path / "a.png", EDITION, name, ["2014-01"], np.array([[1, 2, 3]]), pd.Series({"2014-01": 2.5}), name
    )
    assert name in title_of(tmp_path / "a.png")


@pytest.mark.parametrize("scale", [MEDIAN_SCALE, WIDTH_SCALE])
def test_scales_darken_steadily_and_give_ordinary_months_room(scale):
    luminance = np.array([to_rgb(colour) for colour in scale.colours]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert len(luminance) == len(scale.stops) and (np.diff(luminance) < 0).all()
    low, ordinary, smoky, worse = scale.position([4, 15, 60, 100])
    assert ordinary - low > 0.35 and worse - smoky > 0.05
