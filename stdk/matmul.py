"""Large single-precision matrix products through oneDNN. PyTorch's default, MKL, is half as fast on AMD processors."""

import torch
from torch.nn.functional import linear

HAS_ONEDNN = torch.backends.mkl.is_available() and torch.backends.mkldnn.is_available()
MIN_ROWS = 128  # with fewer, setting up a product costs more than it saves


def to_onednn(matrix: torch.Tensor) -> torch.Tensor:
    """In oneDNN's layout where that pays, else as it is. `linear` and `relu_` keep the layout; `to_dense` ends it."""
    is_worth_it = HAS_ONEDNN and matrix.is_cpu and matrix.numel() >= MIN_ROWS * max(matrix.shape[1], 1)
    return matrix.to_mkldnn() if is_worth_it and matrix.numel() else matrix


def inner(rows: torch.Tensor, other_rows: torch.Tensor) -> torch.Tensor:
    """``rows @ other_rows.T``. To use `rows` many times, convert them once with `to_onednn`."""
    return linear(rows if rows.is_mkldnn else to_onednn(rows), other_rows).to_dense()
