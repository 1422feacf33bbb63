"""Reading a user's polygons."""

from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError

from tasks.errors import InputError

ARROW_READERS = {
    ".parquet": geopandas.read_parquet,
    ".geoparquet": geopandas.read_parquet,
    ".feather": geopandas.read_feather,
    ".arrow": geopandas.read_feather,
}
# An edge that is straight in one projection bends in another, so it is cut into pieces of about this length.
EDGE_PIECE_KM = 5.0


def read_polygons(path: Path, layer: str | None, crs: str | None) -> tuple[pa.Table, np.ndarray]:
    """Return the other columns, and each row's valid polygon in longitude and latitude (empty if it has none)."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    try:
        columns, shapes = _read_arrow_file(path) if path.suffix.lower() in ARROW_READERS else _read_layer(path, layer)
    except (DataSourceError, DataLayerError, OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read as a file of polygons: {error}") from error
    polygons = np.array([_keep_polygons(shape) for shape in shapes], dtype=object)
    if shapely.is_empty(polygons).all():
        found = ", ".join(sorted(shapes.geom_type.dropna().unique())) or "no shapes"
        raise InputError(f"{path} holds no polygon (it has {found}). For points, use `pm25 query`.")
    return columns, _to_lon_lat(path, polygons, crs or shapes.crs)


def _read_arrow_file(path: Path) -> tuple[pa.Table, geopandas.GeoSeries]:
    frame = ARROW_READERS[path.suffix.lower()](path, to_pandas_kwargs={"integer_object_nulls": True})
    frame = frame.reset_index(drop=frame.index.names == [None])
    return pa.Table.from_pandas(frame.select_dtypes(exclude="geometry"), preserve_index=False), frame.geometry


def _read_layer(path: Path, layer: str | None) -> tuple[pa.Table, geopandas.GeoSeries]:
    layers = [name for name, shape_type in pyogrio.list_layers(path) if shape_type]
    if not layers:
        raise InputError(f"{path} holds no shapes.")
    if layer not in layers and (layer or len(layers) > 1):
        raise InputError(f"{path} has the layers {', '.join(layers)}. Choose one of them with --layer.")
    about, table = pyogrio.read_arrow(path, layer=layer or layers[0])
    shape_column = about["geometry_name"] or "wkb_geometry"
    shapes = shapely.from_wkb(table[shape_column].to_numpy(), on_invalid="fix")
    return table.drop_columns(shape_column), geopandas.GeoSeries(shapes, crs=about["crs"])


def _keep_polygons(shape: shapely.Geometry | None) -> shapely.Geometry:
    if shape is None or not np.isfinite(shape.bounds).all():
        return shapely.Polygon()
    if isinstance(shape, shapely.GeometryCollection):
        return shapely.union_all([shapely.Polygon(), *(_keep_polygons(part) for part in shape.geoms)])
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        return shapely.Polygon()
    shape = shapely.force_2d(shape)
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _to_lon_lat(path: Path, polygons: np.ndarray, crs: str | CRS | None) -> np.ndarray:
    advice = "Name the right one with --crs, such as --crs EPSG:4326 for longitude and latitude."
    if crs is None:
        raise InputError(f"{path} does not say which coordinate reference system it uses. {advice}")
    try:
        system = CRS.from_user_input(crs)
        shapes = geopandas.GeoSeries(polygons, crs=system)
        bounds = shapes.to_crs("EPSG:4326").total_bounds
    except (CRSError, ProjError) as error:
        raise InputError(f"{path}: its coordinate reference system cannot be used ({error}). {advice}") from error
    if not (np.abs(bounds) <= (360, 90.001, 360, 90.001)).all():
        raise InputError(f"{path} has coordinates that are impossible in {system.name}. {advice}")
    if system.is_projected:
        shapes = shapes.segmentize(EDGE_PIECE_KM * 1000 / system.axis_info[0].unit_conversion_factor)
    # Projecting can make neighbouring edges cross.
    return np.array([_keep_polygons(shape) for shape in shapes.to_crs("EPSG:4326")], dtype=object)
