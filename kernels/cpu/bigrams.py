"""Expected tag bigrams as a circuit over adjacency probabilities, with gates only for the tags that can occur.

A row of `edges` is (phrase, member, event that it comes first, event that it comes last), deepest phrases
first. A row of `neighbours` is (left member, right member, event). The first rows are single tags.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from .circuits import Gates, Values, backward, clear, forward, width_of
from .compile import as_int, kernel, leaf

Distributions = Int[np.ndarray, "rows tags"]
"""The value that holds each tag's probability, or -1 where that is always 0."""
ByEvent = Float[np.ndarray, "pairs events"]
Counts = Float[np.ndarray, "pairs bigrams"]


@leaf
def _add(
    gates: Gates,
    used: Int[np.ndarray, "2"],
    sums: Distributions,
    row: int,
    factor: int,
    terms: Distributions,
    other: int,
) -> None:
    """sums[row] += factor * terms[other]. `used` counts gates and values, even past the end of `gates`."""
    tags = sums.shape[1]
    for tag in range(other, other + 1) if other < tags else range(tags):
        if terms[other, tag] < 0:
            continue
        if sums[row, tag] < 0:
            sums[row, tag] = used[1]
            used[1] += 1
        if used[0] < len(gates):
            gates[used[0], 0], gates[used[0], 1], gates[used[0], 2] = sums[row, tag], factor, terms[other, tag]
        used[0] += 1


@kernel
def wire(
    edges: Int[np.ndarray, "edges 4"],
    neighbours: Int[np.ndarray, "neighbours 3"],
    possible: Bool[np.ndarray, " events+2"],
    rows: int,
    tags: int,
    gates: Gates,
) -> Int[np.ndarray, "2"]:
    """Fill `gates`, and return how many gates and values there are.

    The values begin with the events, of which the last is certain, and then come the counts.
    """
    events = len(possible) - 1
    ends, following = np.full((2, rows, tags), -1, np.int32), np.full((rows, tags), -1, np.int32)
    used = np.array([0, events + tags * tags])
    for tag in range(tags):
        ends[0, tag, tag] = ends[1, tag, tag] = events - 1
        for other in range(tags):
            following[tag, other] = events + tag * tags + other
    for edge in range(len(edges)):
        for end in range(2):
            if possible[edges[edge, 2 + end]]:
                _add(gates, used, ends[end], edges[edge, 0], edges[edge, 2 + end], ends[end], edges[edge, 1])
    for pair in range(len(neighbours)):
        if possible[neighbours[pair, 2]]:
            _add(gates, used, following, neighbours[pair, 0], neighbours[pair, 2], ends[0], neighbours[pair, 1])
    for phrase in range(tags, rows):
        for tag in range(tags):
            if ends[1, phrase, tag] >= 0:
                _add(gates, used, following, tag, as_int(ends[1, phrase, tag]), following, phrase)
    return used


@leaf
def _into_lanes(rows: Float[np.ndarray, "pairs items"], values: Values) -> None:
    for pair in range(len(rows)):
        for item in range(rows.shape[1]):
            values.flat[item * width_of(values) + pair] = rows[pair, item]


@leaf
def _out_of_lanes(values: Values, rows: Float[np.ndarray, "pairs items"]) -> None:
    for pair in range(len(rows)):
        for item in range(rows.shape[1]):
            rows[pair, item] = values.flat[item * width_of(values) + pair]


@leaf
def count(gates: Gates, marginals: ByEvent, values: Values, counts: Counts) -> None:
    """For as many pairs as `values` has lanes, at most."""
    clear(values, len(values))
    _into_lanes(marginals, values)
    forward(gates, values)
    _out_of_lanes(values[marginals.shape[1] :], counts)


@leaf
def count_backward(gates: Gates, values: Values, incoming: Counts, gradients: Values, result: ByEvent) -> None:
    clear(gradients, len(gradients))
    _into_lanes(incoming, gradients[result.shape[1] :])
    backward(gates, values, gradients)
    _out_of_lanes(gradients, result)
