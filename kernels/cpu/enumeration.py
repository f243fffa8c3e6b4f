"""Scores, softmax and marginals over listed orders in one pass, and the backward pass likewise."""

import numpy as np
from jaxtyping import Float, Int

from .compile import kernel

Tables = Float[np.ndarray, "nodes entries"]


@kernel
def expectations(
    tables: Tables,
    entries: Int[np.ndarray, "orders terms"],
    directions: Tables,
    log_z: Float[np.ndarray, " nodes"],
    result: Tables,
    start: int,
    stop: int,
) -> None:
    """The marginals or, given `directions`, their covariance with the score under those tables."""
    orders, terms = entries.shape
    weights, values = np.empty(orders), np.empty(orders)
    for node in range(start, stop):
        top = -np.inf
        for order in range(orders):
            score = 0.0
            for term in range(terms):
                score += tables[node, entries[order, term]]
            weights[order] = score
            top = max(top, score)
        total = mean = 0.0
        for order in range(orders):
            weights[order] = np.exp(weights[order] - top)
            total += weights[order]
            values[order] = 0.0 if len(directions) else 1.0
            if len(directions):
                for term in range(terms):
                    values[order] += directions[node, entries[order, term]]
                mean += weights[order] * values[order]
        log_z[node] = top + np.log(total)
        for order in range(orders):
            share = weights[order] / total * (values[order] - mean / total)
            for term in range(terms):
                result[node, entries[order, term]] += share
