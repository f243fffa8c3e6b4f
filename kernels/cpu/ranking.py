"""A log-linear model that chooses among each item's own candidates, over hashed features."""

import numpy as np
from jaxtyping import Float, Int

from .compile import leaf

# Smaller gradients are left out, which keeps the weights sparse.
_LEAST_GRADIENT, _DAMPING = 0.02, 0.3


@leaf
def _step(weights: Float[np.ndarray, " rows"], squares: Float[np.ndarray, " rows"], row: int, change: float) -> None:
    """AdaGrad's."""
    squares[row] += change * change
    weights[row] += change / np.sqrt(_DAMPING + squares[row])


@leaf
def rank(
    features: Int[np.ndarray, "items features"],
    spans: Int[np.ndarray, "items 2"],
    parts: Int[np.ndarray, "candidates parts"],
    own: Int[np.ndarray, "candidates own"],
    order: Int[np.ndarray, " chosen"],
    gold: Int[np.ndarray, " items"],
    weights: Float[np.ndarray, " rows"],
    squares: Float[np.ndarray, " rows"],
    rate: float,
    space: Float[np.ndarray, "3 size"],
    best: Int[np.ndarray, " items"],
) -> None:
    """Choose for the items in `order`, and learn wherever `gold` is not -1. A feature or a part of -1 is absent.

    A candidate scores the item's features with each of its parts, and its `own` features alone.
    `space` is NaN in its first row and 0 in its second, and longer than the parts and than any item's candidates.
    """
    of_parts, gradients, scores, last = space[0], space[1], space[2], len(weights) - 1
    for item in order:
        start, end, total = spans[item, 0], spans[item, 1], 0.0
        best[item] = start
        for candidate in range(start, end if end > start + 1 else start):
            score = 0.0
            for part in parts[candidate]:
                if part >= 0 and np.isnan(of_parts[part]):
                    of_parts[part] = 0
                    for row in features[item]:
                        of_parts[part] += weights[(row + part) & last] if row >= 0 else 0
                score += of_parts[part] if part >= 0 else 0
            for row in own[candidate]:
                score += weights[row]
            scores[candidate - start] = score
            best[item] = candidate if score > scores[best[item] - start] else best[item]
        if gold[item] >= 0 and end > start + 1:
            top = scores[best[item] - start]
            for at in range(end - start):
                scores[at] = np.exp(rate * (scores[at] - top))
                total += scores[at]
            for candidate in range(start, end):
                change = (candidate == gold[item]) - scores[candidate - start] / total
                for part in parts[candidate]:
                    gradients[part] += change if part >= 0 else 0
                for row in own[candidate, : own.shape[1] if abs(change) > _LEAST_GRADIENT / 10 else 0]:
                    _step(weights, squares, row, change)
        for candidate in range(start, end):
            for part in parts[candidate]:
                if part >= 0 and abs(gradients[part]) > _LEAST_GRADIENT:
                    for row in features[item]:
                        if row >= 0:
                            _step(weights, squares, (row + part) & last, gradients[part])
                if part >= 0:
                    of_parts[part], gradients[part] = np.nan, 0
