"""Where a command's table goes."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from tasks.base.files import expand_home, replacing, replacing_text
from tasks.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

UNWRITABLE_SUFFIXES = (".xlsx", ".xls", ".json", ".gz", ".zip", ".nc", ".gpkg", ".shp", ".geojson")


def check_output(out: str, *inputs: Path | str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would destroy an input or a release."""
    from tasks.base.store.releases import find_enclosing_release

    if out == "-":
        return
    path = expand_home(out)
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{out} cannot be written: give a file's name in a folder that exists.")
    if path.suffix.lower() in UNWRITABLE_SUFFIXES:
        raise InputError(f"{out}: pm25 cannot write {path.suffix} here. Name a .csv or .parquet file.")
    for each in (Path(each).resolve() for each in inputs if each):
        if path.is_file() and each.exists() and (path.samefile(each) or path.resolve().is_relative_to(each)):
            raise InputError(f"{out} is also an input, and would be overwritten. Choose another name.")
    if release := find_enclosing_release(path):
        raise InputError(f"{out} is inside the release in {release.folder}, which must not change. Write elsewhere.")


def write_output(out: str, write_csv: Callable[[TextIO], None], write_parquet: Callable[[Path], None]) -> None:
    """CSV, or Parquet by its suffix. A file appears only when it is whole; `-` is standard output."""
    path = expand_home(out)
    if out == "-":
        write_csv(sys.stdout)
    elif path.exists() and not path.is_file():  # a device or a pipe must be written to, not replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream)
    elif path.suffix.lower() == ".parquet":
        with replacing(path.resolve()) as draft:
            write_parquet(draft)
    else:
        with replacing_text(path.resolve()) as stream:
            write_csv(stream)


def write_table(table: "DataFrame", out: str) -> None:
    from tasks.base.tables.writing import write_csv

    def write_parquet(path: Path) -> None:
        if table.columns.has_duplicates:
            raise InputError(f"{out}: Parquet cannot hold two columns of one name. Rename one, or write CSV.")
        table.to_parquet(path, index=False)

    write_output(out, partial(write_csv, table), write_parquet)
