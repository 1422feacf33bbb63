"""Where a command's table goes."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.errors import InputError
from tasks.files import replacing

if TYPE_CHECKING:
    from pandas import DataFrame

UNWRITABLE_SUFFIXES = (".xlsx", ".xls", ".json", ".gz", ".zip", ".nc")


def check_output(out: str, *inputs: Path | str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would destroy an input."""
    if out == "-":
        return
    path = Path(out).expanduser()
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{out} cannot be written: give a file's name in a folder that exists.")
    if path.suffix.lower() in UNWRITABLE_SUFFIXES:
        raise InputError(f"{out}: pm25 cannot write {path.suffix} here. Name a .csv or .parquet file.")
    for each in (Path(each).resolve() for each in inputs if each):
        if path.is_file() and each.exists() and (path.samefile(each) or path.resolve().is_relative_to(each)):
            raise InputError(f"{out} is also an input, and would be overwritten. Choose another name.")


def write_table(table: "DataFrame", out: str) -> None:
    """CSV, or Parquet by its suffix. A file appears only when it is whole; `-` is standard output."""
    from tasks.tables.writing import write_csv

    path = Path(out).expanduser()
    if out == "-":
        write_csv(table, sys.stdout)
    elif path.exists() and not path.is_file():  # a device or a pipe must be written to, not replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(table, stream)
    elif path.suffix.lower() == ".parquet":
        if table.columns.has_duplicates:
            raise InputError(f"{out}: Parquet cannot hold two columns of one name. Rename one, or write CSV.")
        with replacing(path.resolve()) as partial:
            table.to_parquet(partial, index=False)
    else:
        write_csv(table, path.resolve())
