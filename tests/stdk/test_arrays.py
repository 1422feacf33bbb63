"""NumPy, PyTorch and oneDNN give the same numbers."""

import numpy as np
import pytest
import torch

from stdk import arrays


def draw(*shapes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape).astype(np.float32) for shape in shapes]


@pytest.mark.parametrize("large_product", [1, np.inf], ids=["oneDNN", "plain"])
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, torch.from_numpy])
@pytest.mark.parametrize("n_rows", [0, 1, 300])
def test_layers(monkeypatch, large_product, convert, n_rows):
    monkeypatch.setattr(arrays, "LARGE_PRODUCT", large_product)
    given = rows, first, bias, second = draw((n_rows, 33), (33, 7), 7, (7, 2))
    expected = np.maximum(rows.astype(float) @ first + bias, 0) @ second
    rows, first, bias, second = map(convert, given)
    with torch.no_grad():
        result = arrays.apply_layers(rows, [(first, bias), (second, None)])
    assert (type(result), result.dtype) == (type(rows), rows.dtype)
    np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("function", "shapes"),
    [(arrays.sigmoid, [200]), (arrays.softplus, [200]), (arrays.convolve, [(2, 3, 4, 5), (6, 3, 3, 3), 6])],
)
def test_numpy_agrees_with_pytorch(function, shapes):
    given = [20 * each for each in draw(*shapes)]
    np.testing.assert_allclose(function(*given), function(*map(torch.from_numpy, given)), rtol=1e-4, atol=1e-3)
