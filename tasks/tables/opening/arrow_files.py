"""Parquet and Feather files, with shapes or without."""

import io
from collections.abc import Callable

import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet

from tasks.errors import InputError
from tasks.tables.opening.frames import table_from_frame
from tasks.tables.opening.layers import SHAPE_COLUMN, Layer
from tasks.tables.opening.members import Member, check_cells, check_size
from tasks.tables.table import Search, Table

_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError, IndexError, OverflowError, AttributeError)


def _has_shapes(schema: pa.Schema) -> bool:
    return b"geo" in (schema.metadata or {})


def _to_layer(member: Member, read: Callable[..., object]) -> Layer:
    from shapely.errors import ShapelyError

    try:
        frame = read(io.BytesIO(member.content), to_pandas_kwargs={"integer_object_nulls": True})
    except (ShapelyError, RuntimeError) as error:
        raise ValueError(error) from error
    frame = frame.reset_index(drop=frame.index.names == [None])  # type: ignore[attr-defined]
    columns = pa.Table.from_pandas(frame.select_dtypes(exclude="geometry"), preserve_index=False)
    return Layer(member.name, "", columns, frame.geometry.to_numpy(), frame.crs)


def _to_table(member: Member, columns: pa.Table) -> Table:
    columns.validate(full=True)
    frame = columns.to_pandas(integer_object_nulls=True)
    return table_from_frame(member.name, frame.reset_index(drop=not any(frame.index.names)))


def _list_names(schema: pa.Schema, search: Search) -> list[str]:
    """The columns to read. None of them, if the table is not of the kind searched for."""
    names = [schema.names[at] for at in search.choose_columns(schema.names)]
    return names if search.accepts([*names, SHAPE_COLUMN] if _has_shapes(schema) else names) else []


def _read_parquet(member: Member, search: Search) -> list[Layer | Table]:
    file = pyarrow.parquet.ParquetFile(io.BytesIO(member.content))
    if not (names := _list_names(file.schema_arrow, search)):
        return []
    check_cells(member.name, file.metadata.num_rows * len(names))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_size(f"{member.name}, unpacked,", sum(group.total_byte_size for group in groups))
    if _has_shapes(file.schema_arrow):
        import geopandas  # slow to import, and most tables have no shapes

        return [_to_layer(member, geopandas.read_parquet)]
    # Read as a dictionary, a long text that every row repeats is held once.
    texts = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
    return [
        _to_table(member, pyarrow.parquet.ParquetFile(io.BytesIO(member.content), read_dictionary=texts).read(names))
    ]


def _read_feather(member: Member, search: Search) -> list[Layer | Table]:
    from pyarrow.dataset import IpcFileFormat

    file = pyarrow.ipc.open_file(member.content)
    if not (names := _list_names(file.schema, search)):
        return []
    check_cells(member.name, IpcFileFormat().make_fragment(pa.py_buffer(member.content)).count_rows() * len(names))
    batches, n_bytes = [], 0
    for at in range(file.num_record_batches):
        batches.append(file.get_batch(at))
        check_size(f"{member.name}, unpacked,", n_bytes := n_bytes + batches[-1].get_total_buffer_size())
    if _has_shapes(file.schema):
        import geopandas

        return [_to_layer(member, geopandas.read_feather)]
    return [_to_table(member, pa.Table.from_batches(batches, file.schema).select(names))]


def read_arrow_file(member: Member, search: Search) -> list[Layer | Table]:
    kind, read = ("Parquet", _read_parquet) if member.content.startswith(b"PAR1") else ("Feather", _read_feather)
    try:
        return read(member, search)
    except _DAMAGE as error:
        raise InputError(f"{member.name} is a damaged or cut {kind} file ({error}). Write it again.") from error
