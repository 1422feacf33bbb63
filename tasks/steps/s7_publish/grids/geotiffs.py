"""One month as a cloud-optimised GeoTIFF."""

from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.transform import Affine
from rasterio.windows import Window

from tasks.modelling.fields import Field
from tasks.steps.s7_publish.grids.variables import UNITS, describe_file, describe_variables, split_quantiles
from tasks.store.edition import Edition, is_forecast, is_preliminary, name_kind

TILE_SIDE, ROWS_AT_ONCE = 256, 64
GDAL_CACHE_BYTES = 64 * 2**20  # GDAL would take a twentieth of the machine's memory


def write_geotiff(folder: Path, edition: Edition, field: Field, month: str) -> None:
    """Write the four variables as bands, the median first."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (f"pm25_forecast_{month}.tif" if is_forecast(edition, month) else f"pm25_{month}.tif")
    plain = path.with_suffix(".plain")  # GDAL makes this format only as a copy, which rasterio would hold in memory
    with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES):
        _write_plain(plain, edition, field, month)
        options = {"compress": "deflate", "level": 1, "predictor": "floating_point", "overview_resampling": "average"}
        rasterio.shutil.copy(plain, path, driver="COG", blocksize=TILE_SIDE, **options)
    plain.unlink()


def _write_plain(path: Path, edition: Edition, field: Field, month: str) -> None:
    grid, kind, names = field.grid, name_kind(edition, month), tuple(describe_variables(edition))
    west, _, _, north = grid.bounds
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=len(grid.lon),
        height=len(grid.lat),
        count=len(names),
        dtype="float32",
        nodata=np.nan,
        crs="EPSG:4326",
        transform=Affine(grid.resolution, 0, west, 0, -grid.resolution, north),
    ) as raster:
        for (rows, _), cells, block in grid.split(ROWS_AT_ONCE):
            bands = split_quantiles(field.quantiles[field.months.index(month)].take(cells, axis=0))
            window = Window(0, len(grid.lat) - rows.start - len(block.lat), len(block.lon), len(block.lat))
            raster.write(block.unpack(np.stack([bands[name] for name in names]))[:, ::-1], window=window)
        raster.descriptions = names
        raster.units = (UNITS,) * len(names)
        raster.update_tags(
            **describe_file(edition, f"PM2.5 {kind} for {month}"),
            month=month,
            kind=kind,
            preliminary=str(is_preliminary(edition, month)).lower(),
        )
