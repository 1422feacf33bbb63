"""Tables from a file of any supported form, recognised by its content."""

import io
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from tasks.errors import InputError
from tasks.tables.opening.decoding import is_text, to_utf8
from tasks.tables.opening.delimited import read_delimited
from tasks.tables.opening.unpacking import MAX_FILE_MB, MB, Member, is_zip, read_file, unpack
from tasks.tables.opening.workbooks import read_workbook
from tasks.tables.table import Search, Table, table_from_frame

_MAX_PARQUET_CELLS = MAX_FILE_MB * MB // 8  # Parquet packs a billion equal cells into a few kilobytes
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _read_parquet(member: Member, search: Search) -> list[Table]:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(member.content))
        names = [file.schema_arrow.names[at] for at in search.choose_columns(file.schema_arrow.names)]
        if not search.accepts(names):
            return []
        if file.metadata.num_rows * len(names) > _MAX_PARQUET_CELLS:
            raise InputError(f"{member.name} has more than the limit of {_MAX_PARQUET_CELLS:,} cells. Split it.")
        frame: pd.DataFrame = file.read(names).to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{member.name} is a damaged or cut Parquet file ({error}). Write it again.") from error
    has_named_index = any(frame.index.names)
    return [table_from_frame(member.name, frame.reset_index(drop=not has_named_index))]


def parse_tables(member: Member, search: Search) -> list[Table]:
    """The tables of one unpacked file that are of the kind searched for."""
    if is_zip(member.content):
        return read_workbook(member.name, member.content, search)
    if member.content.startswith(b"PAR1"):
        return _read_parquet(member, search)
    if member.content.startswith(_OLD_EXCEL) and ".xls" in member.name.lower():
        raise InputError(f"{member.name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if not is_text(member.content):
        return []
    table = read_delimited(member.name, to_utf8(member.name, member.content, search.keeps_other_columns), search)
    return [table] if table else []


def read_table(path: Path, search: Search) -> Table | None:
    """The one table of the kind searched for in a file, or None when there is none."""
    tables = [table for member in unpack(str(path), read_file(path)) for table in parse_tables(member, search)]
    if len(tables) > 1:
        raise InputError(f"{path} holds several tables ({tables[0].name}; {tables[1].name}). Give one at a time.")
    return tables[0] if tables else None
