import pytest
from numpy.testing import assert_allclose

from stdk import LogShift


def test_log_shift_floors_at_zero():
    assert_allclose(LogShift(2).inverse(LogShift(2).forward([-1, 0, 5])), [0, 0, 5], atol=1e-12)
    with pytest.raises(ValueError, match="shift"):
        LogShift(0)
