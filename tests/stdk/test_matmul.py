import numpy as np
import pytest
import torch

from stdk.matmul import MIN_ROWS, inner, to_onednn


@pytest.mark.parametrize("n_rows", [0, 1, MIN_ROWS - 1, MIN_ROWS, 700])
@pytest.mark.parametrize("width", [0, 1, 33])
def test_a_product_is_the_same_by_either_library(n_rows, width):
    rng = np.random.default_rng(0)
    rows, others = (torch.tensor(rng.normal(size=(width, n))).float().T for n in (n_rows, 5))
    for left in (rows, to_onednn(rows)):
        np.testing.assert_allclose(inner(left, others), rows.double() @ others.double().T, atol=1e-4)
