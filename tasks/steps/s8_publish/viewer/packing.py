"""The viewer's data files: compressed, and wrapped as scripts so that they load from disk. data.js reads them."""

import base64
import json
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from zlib_ng import zlib_ng as zlib


def to_hundredths(values: ArrayLike) -> np.ndarray:
    """Round as `f"{value:.2f}"` does. Scaling a float32 is exact in float64, so no tie falls the other way."""
    return np.rint(np.asarray(values, np.float64) * 100).astype(np.int32)


def write_packed(path: Path, content: object = None, numbers: np.ndarray | None = None) -> None:
    """Write any JSON `content` and an array of whole `numbers`, either of which may be left out."""
    packed: dict[str, str | int] = {}
    if content is not None:
        text = json.dumps(content, separators=(",", ":"), allow_nan=False)
        packed["content"] = _deflate(text.encode(), zlib.Z_DEFAULT_STRATEGY)
    if numbers is not None:
        # On these bytes, looking only for runs is several times faster than the default search, and no larger.
        packed |= {"numbers": _deflate(_to_byte_planes(numbers), zlib.Z_RLE), "count": numbers.size}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"receiveData({json.dumps(packed)});\n", encoding="ascii")


def _to_byte_planes(numbers: np.ndarray) -> bytes:
    """Differences between neighbours, zigzag-coded so that small ones stay small; all low bytes, then the next."""
    steps = np.diff(numbers.astype(np.int32, copy=False).ravel(), prepend=np.int32(0))
    zigzag = ((steps << 1) ^ (steps >> 31)).view(np.uint32)
    shifts = range(0, max(int(zigzag.max()).bit_length(), 1), 8)
    return b"".join((zigzag >> shift).astype(np.uint8).tobytes() for shift in shifts)


def _deflate(data: bytes, strategy: int) -> str:
    compressor = zlib.compressobj(strategy=strategy)
    return base64.b64encode(compressor.compress(data) + compressor.flush()).decode("ascii")
