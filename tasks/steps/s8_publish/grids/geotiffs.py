"""One month as a cloud-optimised GeoTIFF."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from tasks.base.modelling.fields import Field
from tasks.base.products.labels import is_forecast, is_preliminary, name_kind
from tasks.base.store.edition import Edition
from tasks.steps.s8_publish.grids.variables import UNITS, describe_file, split_quantiles


def write_geotiff(folder: Path, edition: Edition, field: Field, month: str) -> None:
    """Write the four variables as bands, the median first."""
    grid, kind = field.grid, name_kind(edition, month)
    bands = split_quantiles(field.quantiles[field.months.index(month)])
    west, _, _, north = grid.bounds
    folder.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        folder / (f"pm25_forecast_{month}.tif" if is_forecast(edition, month) else f"pm25_{month}.tif"),
        "w",
        driver="COG",
        width=len(grid.lon),
        height=len(grid.lat),
        count=len(bands),
        dtype="float32",
        nodata=np.nan,
        crs="EPSG:4326",
        transform=Affine(grid.resolution, 0, west, 0, -grid.resolution, north),
        compress="deflate",
        level=1,
        predictor="floating_point",
        blocksize=256,
        overview_resampling="average",
    ) as raster:
        raster.write(grid.unpack(np.stack(list(bands.values())))[:, ::-1])
        raster.descriptions = tuple(bands)
        raster.units = (UNITS,) * len(bands)
        raster.update_tags(
            **describe_file(edition, f"PM2.5 {kind} for {month}"),
            month=month,
            kind=kind,
            preliminary=str(is_preliminary(edition, month)).lower(),
        )
