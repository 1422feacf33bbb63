"""The viewer's data files: compressed, and wrapped as scripts so that they load from disk. data.js reads them."""

import base64
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from zlib_ng import zlib_ng as zlib

from tasks.store.releases import CHUNK_SIDE

CELLS_PER_BAND = 200_000  # holds the frame of the nation at 0.1°


def to_hundredths(values: ArrayLike) -> np.ndarray:
    """Round as `f"{value:.2f}"` does. Scaling a float32 is exact in float64, so no tie falls the other way."""
    return np.rint(np.asarray(values, np.float64) * 100).astype(np.int32)


def write_packed(path: Path, content: object = None, bands: Iterable[np.ndarray] = ()) -> None:
    """Write any JSON `content` and an array of whole numbers, either of which may be left out.

    The array comes as `bands` of shape (planes, ...). The page joins them within each plane.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("receiveData({")
        if content is not None:
            text = json.dumps(content, separators=(",", ":"), allow_nan=False)
            file.write(f'"content": "{_deflate(text.encode(), zlib.Z_DEFAULT_STRATEGY)}", ')
        file.write('"bands": [')
        for index, band in enumerate(bands):
            # On these bytes, looking only for runs is several times faster than the default search, and no larger.
            packed = {"numbers": _deflate(_to_byte_planes(band), zlib.Z_RLE), "planes": len(band), "count": band.size}
            file.write(", " * bool(index) + json.dumps(packed))
        file.write("]});\n")


def list_bands(rows: int, columns: int) -> list[slice]:
    """The rows of a map that are packed at once: whole chunks of the NetCDF files."""
    height = CHUNK_SIDE * max(CELLS_PER_BAND // (CHUNK_SIDE * columns), 1)
    return [slice(first, first + height) for first in range(0, rows, height)]


def _to_byte_planes(numbers: np.ndarray) -> bytes:
    """Differences between neighbours, zigzag-coded so that small ones stay small; all low bytes, then the next."""
    steps = np.diff(numbers.astype(np.int32, copy=False).ravel(), prepend=np.int32(0))
    zigzag = ((steps << 1) ^ (steps >> 31)).view(np.uint32)
    shifts = range(0, max(int(zigzag.max()).bit_length(), 1), 8)
    return b"".join((zigzag >> shift).astype(np.uint8).tobytes() for shift in shifts)


def _deflate(data: bytes, strategy: int) -> str:
    compressor = zlib.compressobj(strategy=strategy)
    return base64.b64encode(compressor.compress(data) + compressor.flush()).decode("ascii")
