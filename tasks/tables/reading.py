"""Tables from a file of any supported form, recognised by its content."""

import io
from collections.abc import Collection
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from tasks.errors import InputError
from tasks.tables.decoding import is_text, to_utf8
from tasks.tables.delimited import read_delimited
from tasks.tables.table import Table, count_known, table_from_frame, to_key
from tasks.tables.unpacking import MAX_FILE_MB, MB, Member, is_zip, read_file, unpack
from tasks.tables.workbooks import read_workbook

_MAX_PARQUET_CELLS = MAX_FILE_MB * MB // 8  # Parquet packs a billion equal cells into a few kilobytes
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _read_parquet(member: Member, known: Collection[str], only_known: bool) -> list[Table]:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(member.content))
        names = [name for name in file.schema_arrow.names if not only_known or to_key(name) in known]
        if not count_known(names, known):
            return []
        if file.metadata.num_rows * len(names) > _MAX_PARQUET_CELLS:
            raise InputError(f"{member.name} has more than the limit of {_MAX_PARQUET_CELLS:,} cells. Split it.")
        frame: pd.DataFrame = file.read(names).to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{member.name} is a damaged or cut Parquet file ({error}). Write it again.") from error
    has_named_index = any(frame.index.names)
    return [table_from_frame(member.name, frame.reset_index(drop=not has_named_index))]


def parse_tables(member: Member, known: Collection[str], only_known: bool = False) -> list[Table]:
    """The tables of one unpacked file whose headers have any of the `known` keys (see `to_key`)."""
    if is_zip(member.content):
        return read_workbook(member.name, member.content, known, only_known)
    if member.content.startswith(b"PAR1"):
        return _read_parquet(member, known, only_known)
    if member.content.startswith(_OLD_EXCEL) and ".xls" in member.name.lower():
        raise InputError(f"{member.name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    if not is_text(member.content):
        return []
    table = read_delimited(member.name, to_utf8(member.name, member.content), known, only_known)
    return [table] if table else []


def read_table(path: Path, known: Collection[str]) -> Table | None:
    """The one table in a file whose header has the most of the `known` keys, or None when there is none."""
    tables = [table for member in unpack(str(path), read_file(path)) for table in parse_tables(member, known)]
    scores = [min(count_known(table.header, known), 2) for table in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        raise InputError(f"{path} holds several tables ({best[0].name}; {best[1].name}). Give one at a time.")
    return best[0] if best else None
