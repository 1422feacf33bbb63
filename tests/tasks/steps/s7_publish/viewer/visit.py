"""A reader's visit to a page, with a record of what it requested and what went wrong."""

import csv
from urllib.parse import parse_qsl

import xarray as xr

VARIABLES = ("pm25", "pm25_lower", "pm25_upper", "interval_width")


class Visit:
    def __init__(self, page, root_url):
        self.page, self.root_url = page, root_url
        self.errors, self.requests = [], []
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def go(self, fragment=""):
        self.page.goto(f"{self.root_url}/index.html#{fragment}")
        return self.settle()

    def settle(self):
        """Wait until nothing is loading and the address has caught up with the view."""
        self.page.evaluate("new Promise((done) => setTimeout(done, 200))")
        self.page.wait_for_selector("[aria-busy=true]", state="detached")
        return self

    def text(self, selector):
        return self.page.inner_text(selector)

    def address(self):
        return dict(parse_qsl(self.settle().page.evaluate("location.hash")[1:]))

    def data_files(self):
        return [url.partition("/viewer/data/")[2] for url in self.requests if "/viewer/data/" in url]

    def map_centre(self):
        box = self.page.locator("#map").bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def click_map(self, right_px=0, down_px=0):
        x, y = self.map_centre()
        self.page.mouse.click(x + right_px, y + down_px)
        return self.settle()

    def search(self, text):
        self.page.fill("#search", text)
        self.page.press("#search", "Enter")
        self.page.wait_for_selector("#place")
        return self.settle()

    def centre_colour(self):
        return self.page.locator(".raster").evaluate(
            "(canvas) => [...canvas.getContext('2d').getImageData(canvas.width / 2, canvas.height / 2, 1, 1).data]"
        )

    def shown_values(self):
        return [self.text("#value-median"), *self.text("#value-interval").split(" to "), self.text("#value-width")]

    def download_rows(self):
        with self.page.expect_download() as download:
            self.page.click("#download")
        with download.value.path().open(encoding="utf-8", newline="") as stream:
            return list(csv.DictReader(stream))


def stored_values(folder, lon, lat):
    """Each month's four NetCDF values in the cell at a point, to two decimals; empty where missing."""
    values = {}
    for name in ("pm25_monthly.nc", "pm25_forecast.nc"):
        with xr.open_dataset(folder / name) as grids:
            cell = grids[list(VARIABLES)].sel(lon=float(lon), lat=float(lat), method="nearest").to_dataframe()
        for time, row in cell.iterrows():
            values[f"{time:%Y-%m}"] = [f"{row[variable]:.2f}".replace("nan", "") for variable in VARIABLES]
    return values
