import torch

from stdk.network.optimiser import AdamW


def test_it_takes_the_steps_of_pytorchs_own_class():
    start, inputs = torch.rand(2, 4, 4, generator=torch.Generator().manual_seed(0))
    ours, theirs = (start.clone().requires_grad_() for _ in range(2))
    optimiser, reference = AdamW([ours], weight_decay=0.1), torch.optim.AdamW([theirs], 0.05, weight_decay=0.1)
    for _ in range(5):
        optimiser.step((inputs @ ours.T - 1).square().sum(), 0.05)
        reference.zero_grad()
        (inputs @ theirs.T - 1).square().sum().backward()
        reference.step()
    torch.testing.assert_close(ours, theirs)
    assert not torch.allclose(ours, start)
