import numpy as np
import pytest

from stdk import metrics


def test_metrics_by_hand():
    observed, lower, upper = [0, 2, 7], [1, 1, 1], [2, 2, 5]
    assert metrics.rmse(observed, upper) == pytest.approx((8 / 3) ** 0.5)
    assert metrics.mae(observed, upper) == pytest.approx(4 / 3)
    assert metrics.coverage(observed, lower, upper) == pytest.approx(1 / 3)
    assert metrics.interval_score(observed, lower, upper, level=0.8) == pytest.approx(2 + 10 * 1)
    with pytest.raises(ValueError, match=r"\(3,\), \(3, 1\)"):
        metrics.mae(observed, np.zeros((3, 1)))
