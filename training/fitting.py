"""What the scripts share: their arguments, their seeding, gradient descent and regression."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch

from sg_normals.support.validation import Array

_PACKAGE = Path(__file__).parents[1] / "sg_normals"
# The steps over which the learning rate rises from zero.
_WARM_UP_STEPS = 100
# How often the loss is printed in a run.
_REPORTS = 20


def arguments_of(description: str | None, shipped: str, steps: int) -> argparse.Namespace:
    """Also seeds PyTorch, and gives it one thread so that its sums keep their order."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--output", type=Path, default=_PACKAGE / shipped)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    return parser.parse_args()


def _adam(parameters: Iterable[torch.Tensor], rate: float) -> torch.optim.Optimizer:
    return torch.optim.Adam(parameters, rate, betas=(0.9, 0.99), fused=True)


def minimise(
    model: torch.nn.Module,
    loss_at: Callable[[int], torch.Tensor],
    steps: int,
    rate: float,
    new_optimiser: Callable[[Iterable[torch.Tensor], float], torch.optim.Optimizer] = _adam,
) -> None:
    """The learning rate rises quickly to `rate`, and then falls to nothing."""
    optimiser = new_optimiser(model.parameters(), rate)
    losses = []
    for step in range(1, steps + 1):
        optimiser.param_groups[0]["lr"] = rate * min(step / _WARM_UP_STEPS, 1.005 - step / steps)
        optimiser.zero_grad()
        loss = loss_at(step)
        loss.backward()
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)):
            optimiser.step()
        losses.append(loss.item())
        if len(losses) >= steps / _REPORTS:
            print(f"step {step} of {steps}: loss {sum(losses) / len(losses):.3f}", flush=True)
            losses.clear()


def log_linear_fit(features: list[Array], errors: list[Array]) -> list[float]:
    """Least squares on the logarithm of errors in degrees, raised so that half of them are smaller."""
    design = np.concatenate(features).astype(float)
    target = np.log(np.concatenate(errors) + 0.01)
    coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
    coefficients[0] += np.median(target - design @ coefficients)
    return coefficients.round(4).tolist()
