"""L-BFGS on many convex losses at once. Torch's has one line search for all, and waits for the GPU at every step."""

from collections import deque
from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

Points = Float[Tensor, "losses width"]
Column = Float[Tensor, "losses 1"]
HISTORY = 10
_SUFFICIENT_DECREASE, _LEAST_CURVATURE = 1e-4, 1e-10


def minimised(losses: Callable[[Points], Float[Tensor, " losses"]], start: Points, evaluations: int) -> Points:
    """Each loss depends on its own row, and each row moves as it would alone."""

    def evaluated(points: Points) -> tuple[Column, Points]:
        values = losses(points := points.detach().requires_grad_())
        return values.detach()[:, None], torch.autograd.grad(values.sum(), points)[0]

    points, (values, gradients) = start, evaluated(start)
    scale = gradients.abs().sum(1, keepdim=True).clamp(min=1).reciprocal()
    history, length = deque[tuple[Points, Points, Column]](maxlen=HISTORY), torch.ones_like(scale)
    for _ in range(evaluations - 1):
        step = length * _direction(gradients, history, scale)
        new_values, new_gradients = evaluated(points + step)
        # The losses are convex, so even a step that is refused measures their curvature.
        curvature = _dot(step, change := (new_gradients - gradients).nan_to_num(0, 0, 0))
        is_curved = curvature > _LEAST_CURVATURE
        history.append((step, change, torch.where(is_curved, 1 / curvature, 0)))
        scale = torch.where(is_curved, curvature / _dot(change, change), scale)
        taken = new_values <= values + _SUFFICIENT_DECREASE * _dot(gradients, step)
        points, length = points + taken * step, torch.where(taken, 1, length / 2)
        values, gradients = torch.where(taken, new_values, values), torch.where(taken, new_gradients, gradients)
    return points


def _direction(gradients: Points, history: deque[tuple[Points, Points, Column]], scale: Column) -> Points:
    """The two-loop recursion (Nocedal 1980)."""
    direction, weights = -gradients, []
    for step, change, inverse in reversed(history):
        weights.append(inverse * _dot(step, direction))
        direction = direction - weights[-1] * change
    direction = scale * direction
    for step, change, inverse in history:
        direction = direction + (weights.pop() - inverse * _dot(change, direction)) * step
    return direction


def _dot(first: Points, second: Points) -> Column:
    return (first * second).sum(1, keepdim=True)
