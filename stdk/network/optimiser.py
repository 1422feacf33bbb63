"""The optimiser of every network."""

from collections.abc import Iterable

import torch
from torch.optim.adamw import adamw


class AdamW:
    """Through PyTorch's functional form. Its optimiser classes import the compiler, which takes two seconds."""

    def __init__(self, parameters: Iterable[torch.Tensor], weight_decay: float = 0.0) -> None:
        self._weights, self._weight_decay = list(parameters), weight_decay
        self._means, self._squares = ([torch.zeros_like(each) for each in self._weights] for _ in range(2))
        self._steps = [each.new_zeros(()) for each in self._weights]

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        gradients = list(torch.autograd.grad(loss, self._weights, materialize_grads=True))
        with torch.no_grad():
            adamw(
                self._weights,
                # The fused kernel walks all its tensors in the order of their memory.
                [gradient.contiguous() for gradient in gradients],
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=learning_rate,
                weight_decay=self._weight_decay,
                eps=1e-8,
                maximize=False,
            )
