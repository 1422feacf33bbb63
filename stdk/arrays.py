"""Operations that take NumPy's arrays or PyTorch's tensors, so that each network is written once.

PyTorch trains the networks. A fitted model is plain arrays, and answers a small question without the second that
PyTorch takes to import.
"""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

Array = Any  # of either library

# From this many multiplications on, a product goes through PyTorch's oneDNN. On the benchmarks' AMD processor that is
# twice as fast as MKL or OpenBLAS's AVX2 kernels.
LARGE_PRODUCT = 10_000_000


def namespace(array: Array) -> Any:
    """`numpy` or `torch`, for the functions that they share."""
    return np if isinstance(array, np.ndarray) else import_module("torch")


def like(array: Array, values: Any) -> Array:
    """The values, with the array's library, type and device."""
    return namespace(array).asarray(values, dtype=array.dtype, device=array.device)


def sigmoid(x: Array) -> Array:
    return expit(x) if isinstance(x, np.ndarray) else x.sigmoid()


def softplus(x: Array) -> Array:
    if isinstance(x, np.ndarray):  # the cap keeps the exponential out of the slow subnormal numbers
        return np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 30)))
    return namespace(x).nn.functional.softplus(x)


def convolve(images: Array, weight: Array, bias: Array) -> Array:
    """From (n, in, rows, columns) to (n, out, rows, columns), by `weight` (out, in, 3, 3), with zeros all round."""
    if isinstance(images, np.ndarray):
        patches = sliding_window_view(np.pad(images, ((0, 0), (0, 0), (1, 1), (1, 1))), (3, 3), axis=(2, 3))
        return np.einsum("nircyx,oiyx->norc", patches, weight, optimize=True) + bias[:, None, None]
    torch = namespace(images)
    images = images.contiguous(memory_format=torch.channels_last)  # faster on a CPU
    return torch.nn.functional.conv2d(images, weight, bias, padding=1).contiguous()


def apply_layers(rows: Array, layers: Sequence[tuple[Array, Array | None]]) -> Array:
    """Each layer's ``rows @ weight + bias`` in turn, with ReLU between them. All is in single precision."""
    is_numpy, is_large = (
        isinstance(rows, np.ndarray),
        len(rows) * sum(math.prod(w.shape) for w, _ in layers) >= LARGE_PRODUCT,
    )
    if is_numpy and not (is_large and _has_onednn()):
        for depth, (weight, bias) in enumerate(layers):
            rows = (np.maximum(rows, 0, out=rows) if depth else rows) @ weight
            rows += 0 if bias is None else bias
        return rows
    import torch

    hidden = torch.as_tensor(rows)
    if is_numpy or (is_large and _has_onednn() and hidden.is_cpu and not torch.is_grad_enabled()):
        hidden = hidden.to_mkldnn()
    for depth, (weight, bias) in enumerate(layers):
        weight, bias = torch.as_tensor(weight).T, None if bias is None else torch.as_tensor(bias)
        hidden = torch.nn.functional.linear(hidden.relu_() if depth else hidden, weight, bias)
    return hidden.to_dense().numpy() if is_numpy else hidden.to_dense()


def matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right`` for two matrices in single precision."""
    return apply_layers(left, [(right, None)])


def _has_onednn() -> bool:
    """For x86 processors, which are those that MKL is built for."""
    backends = import_module("torch").backends
    return backends.mkl.is_available() and backends.mkldnn.is_available()


def checked_device(device: str) -> str:
    """Return the name of a device that PyTorch can train on here."""
    try:
        if device != "cpu":
            import_module("torch").empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {device!r} is not available: {error}") from error
    return str(device)
