import torch
from hypothesis import given
from hypothesis import strategies as st

from stdk.network.layers import check_loss, non_crossing
from stdk.paper import bounded_quantile

LEVELS = (0.05, 0.5, 0.95)


def test_the_check_loss_is_least_at_the_quantile():
    candidates = torch.arange(101.0)[:, None, None].expand(-1, 1, 3)
    assert check_loss(candidates, torch.arange(101.0), LEVELS).mean(1).argmin(0).tolist() == [5, 50, 95]


@given(st.lists(st.floats(-1e4, 1e4), min_size=5, max_size=5))
def test_activations_keep_order(values):
    raw = torch.tensor(values)
    assert (non_crossing(raw, (0.1, 0.2, 0.5, 0.6, 0.9)).diff() >= 0).all()
    below = bounded_quantile(raw, torch.tensor(1.0), 0.25, bound=4)
    assert ((below >= 0) & (below <= 1)).all()
