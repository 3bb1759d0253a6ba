"""SOAP (Vyas et al. 2024): Adam, run in the eigenbases of each weight matrix's gradient covariances.

The depth networks' inputs are strongly correlated, which plain Adam is slow to undo. PyTorch has no such optimiser.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

# How much of each running mean is kept in a step: of the gradient, and of its squares and covariances.
_MOMENTUM = 0.95
_MEMORY = 0.99
_STEPS_PER_BASIS = 20


class Soap(torch.optim.Optimizer):
    """Each parameter is a matrix, or a stack of independent matrices."""

    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate})
        self._steps = 0

    @torch.no_grad()
    def step(self) -> None:
        self._steps += 1
        (group,) = self.param_groups
        unbiased = (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        for matrix in group["params"]:
            matrix -= group["lr"] * unbiased * self._direction(matrix.grad, self.state[matrix])

    def _direction(self, gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        def running_mean(name: str, value: Tensor, kept: float) -> Tensor:
            return state.setdefault(name, torch.zeros_like(value)).lerp_(value, 1 - kept)

        rows = running_mean("rows", gradient @ gradient.mT, _MEMORY)
        columns = running_mean("columns", gradient.mT @ gradient, _MEMORY)
        if self._steps % _STEPS_PER_BASIS == 1:
            state["left"] = torch.linalg.eigh(rows.double()).eigenvectors.float()
            state["right"] = torch.linalg.eigh(columns.double()).eigenvectors.float()
        left, right = state["left"], state["right"]
        mean = left.mT @ running_mean("mean", gradient, _MOMENTUM) @ right
        squares = running_mean("squares", (left.mT @ gradient @ right) ** 2, _MEMORY)
        # Just after a change of basis, the squares may be too small for the mean.
        return left @ (mean / (squares.sqrt() + 1e-9)).clamp(-2, 2) @ right.mT
