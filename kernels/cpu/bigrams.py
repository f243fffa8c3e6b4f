"""Expected tag bigrams from adjacency probabilities, and the backward pass.

`ends[0, u]` and `ends[1, u]` are the distributions of unit u's first and last tag. A row of `edges`
is (phrase, member, entry that it comes first, entry that it comes last), deepest phrases first. A
row of `neighbours` is (left member, right member, entry).
"""

import numpy as np
from jaxtyping import Float, Int

from .compile import summing

Ends = Float[np.ndarray, "2 units tags"]
ByUnit = Float[np.ndarray, "units tags"]
Entries = Float[np.ndarray, " entries"]
Edges = Int[np.ndarray, "edges 4"]
Neighbours = Int[np.ndarray, "neighbours 3"]


@summing
def forward(marginals: Entries, edges: Edges, neighbours: Neighbours, ends: Ends, following: ByUnit) -> None:
    """Fill `ends`, and `following`: the distribution of the tag that comes right after each unit."""
    tags = ends.shape[2]
    for edge in range(len(edges)):
        phrase, member = edges[edge, 0], edges[edge, 1]
        for end in range(2):
            probability = marginals[edges[edge, 2 + end]]
            if member < tags:
                ends[end, phrase, member] += probability
            else:
                for tag in range(tags):
                    ends[end, phrase, tag] += probability * ends[end, member, tag]
    for pair in range(len(neighbours)):
        left, right, probability = neighbours[pair, 0], neighbours[pair, 1], marginals[neighbours[pair, 2]]
        if right < tags:
            following[left, right] += probability
        else:
            for tag in range(tags):
                following[left, tag] += probability * ends[0, right, tag]


@summing
def _spread(probability: float, member: int, values: ByUnit, incoming: ByUnit, row: int, gradients: ByUnit) -> float:
    """The backward pass of `out[row] += probability * values[member]`; returns the probability's gradient."""
    tags = values.shape[1]
    if member < tags:
        return incoming[row, member]
    total = 0.0
    for tag in range(tags):
        total += incoming[row, tag] * values[member, tag]
        gradients[member, tag] += probability * incoming[row, tag]
    return total


@summing
def backward(
    marginals: Entries,
    edges: Edges,
    neighbours: Neighbours,
    ends: Ends,
    following_gradient: ByUnit,
    ends_gradient: Ends,
    gradient: Entries,
) -> None:
    for pair in range(len(neighbours)):
        left, right, entry = neighbours[pair, 0], neighbours[pair, 1], neighbours[pair, 2]
        gradient[entry] += _spread(marginals[entry], right, ends[0], following_gradient, left, ends_gradient[0])
    for end in range(2):
        values, gradients = ends[end], ends_gradient[end]
        for edge in range(len(edges) - 1, -1, -1):
            phrase, member, entry = edges[edge, 0], edges[edge, 1], edges[edge, 2 + end]
            gradient[entry] += _spread(marginals[entry], member, values, gradients, phrase, gradients)
