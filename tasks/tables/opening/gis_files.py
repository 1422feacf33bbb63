"""Shapefiles, GeoJSON, GeoPackage and the other formats that GDAL reads."""

import json
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from tasks.errors import InputError
from tasks.tables.opening.decoding import find_code_page, peek_utf8, to_utf8
from tasks.tables.opening.frames import table_from_frame
from tasks.tables.opening.json_files import is_json_lines
from tasks.tables.opening.layers import SHAPE_COLUMN, Layer
from tasks.tables.opening.members import Member, check_cells, check_size, find_companions, read_file
from tasks.tables.table import Search, Table

# GDAL picks its driver by suffix, so a packed file is written out under the one that its content shows.
_BINARY_MARKS = {".shp": rb"\0\0\x27\x0a", ".gpkg": rb"SQLite format 3\0", ".fgb": rb"fgb\x03fgb"}
_TEXT_MARKS = {
    ".json": rb'(?s)[\s\x1e]*\{.*"(Feature(Collection)?|Topology|esriGeometry\w+|features|coordinates)"',
    ".kml": rb"(?s)\s*<.*<kml\b",
    ".gpx": rb"(?s)\s*<.*<gpx\b",
}
_LINKED_CRS = re.compile(rb'(?i)"crs"\s*:\s*\{(?:[^{}]|\{[^{}]{0,999}\}){0,999}?"type"\s*:\s*"(link|url)"')
_STAND_IN_STEM = "layer"
_VAGUE_LANGUAGE_DRIVERS = (0, 0x57)  # none, and the "ANSI" that many programs write whatever the text is
_FIELD_BYTES = 32


def find_suffix(member: Member) -> str | None:
    """The suffix of a GIS file's format, or None for any other file."""
    for marks, start in ((_BINARY_MARKS, member.content[:20]), (_TEXT_MARKS, peek_utf8(member.content))):
        if found := next((suffix for suffix, mark in marks.items() if re.match(mark, start)), None):
            return found
    if member.suffix in (".gdb", ".gml", ".mif") or member.companions:
        return member.suffix
    return ".dbf" if member.suffix == ".dbf" and member.content[:1] in (b"\x03", b"\x83", b"\x8b", b"\x30") else None


@contextmanager
def _place_on_disk(member: Member, suffix: str) -> Iterator[Path]:
    content = to_utf8(member.name, member.content) if suffix == ".json" else member.content
    if suffix == ".json" and b'"crs"' in content and _LINKED_CRS.search(content):
        raise InputError(
            f"{member.name} links to its coordinate reference system, which is never fetched. Save it again."
        )
    if suffix == ".json" and is_json_lines(member):  # GDAL passes over a line that is cut
        json.loads(content.rstrip().rpartition(b"\n")[2])
    is_named_so = suffix in (member.suffix, "") or (suffix == ".json" and "json" in member.suffix)
    if member.path and content is member.content and is_named_so:
        yield member.path
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, _STAND_IN_STEM + suffix)
        path.mkdir() if suffix == ".gdb" else path.write_bytes(content)
        for key, own in member.companions.items():
            (path / key if suffix == ".gdb" else path.with_suffix(key)).write_bytes(own)
        yield path


def _name_ids(columns: pa.Table, is_wanted: bool) -> pa.Table:
    """GDAL holds a user's `id` apart from the other columns if it is the key. Its own row numbers are left out."""
    name, ids, others = columns.column_names[0], columns.column(0), columns.remove_column(0)
    if name.lower() in ("fid", "ogc_fid", "objectid"):
        is_wanted &= not any(np.array_equal(ids, np.arange(len(ids)) + first) for first in (0, 1))
        name = "id" if name == "OGC_FID" else name
    return others.add_column(0, name, ids) if is_wanted and name not in others.column_names else others


def _read_layer(name: str, path: Path, layer: str, search: Search, **options: Any) -> Layer | Table | None:
    import pyogrio
    import shapely

    batches, n_rows, n_bytes = [], 0, 0
    with pyogrio.open_arrow(path, layer=layer, use_pyarrow=True, return_fids=True, **options) as (about, reader):
        if not search.accepts([*about["fields"], *([SHAPE_COLUMN] if about["geometry_type"] else [])]):
            return None
        for batch in reader:
            batches.append(batch)
            check_cells(name, (n_rows := n_rows + batch.num_rows) * batch.num_columns)
            check_size(f"{name}, unpacked,", n_bytes := n_bytes + batch.nbytes)
        columns = pa.Table.from_batches(batches, reader.schema)
    columns.validate(full=True)
    columns = _name_ids(columns, is_wanted=not search.keeps_types)
    shape_column = about["geometry_name"] or "wkb_geometry"
    if shape_column not in columns.column_names:
        return table_from_frame(name, columns.to_pandas(integer_object_nulls=True))
    shapes = shapely.from_wkb(columns[shape_column].to_numpy(), on_invalid="fix")
    return Layer(name, layer, columns.drop_columns(shape_column), shapes, about["crs"])


def _refuse_lost_features(member: Member, n_read: int) -> None:
    """GDAL passes over a feature whose type is misspelt."""
    if member.content.count(b'"geometry"') > n_read and not is_json_lines(member):
        n_held = len(json.loads(to_utf8(member.name, member.content)).get("features") or ())
        if n_held > n_read:
            raise InputError(f'{member.name}: {n_held - n_read:,} features lack "type": "Feature". Export it again.')


def _read_layers(member: Member, path: Path, suffix: str, search: Search) -> list[Layer | Table]:
    import pyogrio  # slow to import, and most runs meet no GIS file

    options: dict[str, Any] = {}
    if suffix in (".shp", ".dbf"):
        options["encoding"] = inspect_shapefile(member.name, path)
    if suffix == ".json" and not search.keeps_types:  # a date with a time zone would otherwise move to UTC
        options["DATE_AS_STRING"] = "YES"
    listed = pyogrio.list_layers(path)
    layers = [name for name, shape_type in listed if shape_type] or [name for name, _ in listed]
    if search.layer in [name for name, _ in listed]:
        layers = [search.layer]
    elif search.wants_one and len(layers) > 1:
        raise InputError(f"{member.name} has the layers {', '.join(layers)}. Choose one of them with --layer.")
    parts = []
    for layer in layers:
        name = member.name if len(listed) == 1 else f"{member.name}, layer {layer!r}"
        if part := _read_layer(name, path, layer, search, **options):
            is_stand_in = layer == _STAND_IN_STEM and path != member.path
            parts.append(replace(part, label=PurePosixPath(member.name).stem if is_stand_in else layer))
    if suffix == ".json" and len(parts) == 1 and isinstance(parts[0], Layer):
        _refuse_lost_features(member, len(parts[0].shapes))
    return parts


def read_gis_file(member: Member, search: Search) -> list[Layer | Table]:
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    suffix = find_suffix(member) or ""
    try:
        with _place_on_disk(member, suffix) as path, warnings.catch_warnings(action="ignore"):
            return _read_layers(member, path, suffix, search)
    except (
        DataSourceError,
        DataLayerError,
        ShapelyError,
        OSError,
        ValueError,
        RuntimeError,
        pa.ArrowException,
    ) as error:
        cause = str(error).partition("; It might help")[0][:200]
        raise InputError(f"{member.name} cannot be read as a GIS file ({cause}). Export it again.") from error


def inspect_shapefile(name: str, path: Path) -> str | None:
    """Check that it is whole, which GDAL does not. A lone .dbf is taken too.

    Returns the encoding of its text, where it states none or wrongly states UTF-8.
    """
    parts = {suffix: read_file(own) for suffix, own in ({path.suffix.lower(): path} | find_companions(path)).items()}
    if ".shp" in parts and ".shx" not in parts:
        raise InputError(f"{name} lacks its .shx. Give all the files of a shapefile, in one folder or zip.")
    table, stated = parts.get(".dbf", b""), parts.get(".cpg", b"").strip().upper()
    n_rows, header_bytes, row_bytes = struct.unpack_from("<4xIHH", table.ljust(_FIELD_BYTES, b"\0"))
    sizes = {suffix: 2 * int.from_bytes(parts[suffix][24:28]) for suffix in parts.keys() & {".shp", ".shx"}}
    for suffix, size in (sizes | {".dbf": header_bytes + n_rows * row_bytes}).items():
        if len(parts.get(suffix, b"")) < size:
            raise InputError(f"{name}: its {suffix} file is cut short. Copy or export it again.")
    if {".shx", ".dbf"} <= parts.keys() and n_rows != (n_shapes := (sizes[".shx"] - 100) // 8):
        raise InputError(f"{name} has {n_shapes:,} shapes, but {n_rows:,} rows in its .dbf. Export it again.")
    is_unstated = not stated and len(table) > _FIELD_BYTES and table[29] in _VAGUE_LANGUAGE_DRIVERS
    if not (is_unstated or stated in (b"UTF-8", b"UTF8")):
        return None
    names = [table[at : at + 11].partition(b"\0")[0] for at in range(_FIELD_BYTES, header_bytes - 1, _FIELD_BYTES)]
    return find_code_page(b" ".join([*names, table[header_bytes:]])) or "UTF-8"
