"""The subset program as a circuit, with gates only for the orders that a node's constraints allow.

The inputs are the exponentials of a table's entries. LEFT entries come divided by both ASTRIDE
entries of their pair, and each dependent on the left pays as if all its siblings were on the right.
That leaves no factor between the two sides: Z = Σ_S left(S) · right(complement of S).
"""

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from .circuits import WIDTH, Gates, Values, backward, clear, forward, width_of
from .compile import as_int, kernel, leaf
from .subsets import ADJACENT, ASTRIDE, LEFT, RIGHT

Pairs = Bool[np.ndarray, "places places"]
Listed = list[tuple[int, int, int]]
Indices = UInt[np.ndarray, " inputs"]
ByCell = Float[np.ndarray, "pairs entries"]
ByEvent = Float[np.ndarray, "pairs events"]
ByPair = Float[np.ndarray, " pairs"]
Repeats = Float[np.ndarray, " kinds"]
# Scores are not shifted, so a total beyond this, or its inverse, may have lost terms.
_LARGEST_TOTAL = 1e150


@kernel
def _product(gates: Listed, left: int, right: int) -> int:
    """A new value."""
    gates.append((gates[-1][0] + 1, left, right))
    return gates[-1][0]


@kernel
def _plus_product(gates: Listed, total: int, left: int, right: int) -> int:
    """`total` is the latest value, or -1 to start a sum."""
    if total < 0:
        return _product(gates, left, right)
    gates.append((total, left, right))
    return total


@kernel
def _side(
    gates: Listed,
    never_before: Pairs,
    never_next: Pairs,
    alone: Int[np.ndarray, " dependents"],
    outer: int,
    inner: int,
    zone: int,
) -> Int[np.ndarray, " sets"]:
    """For each set, the value that sums its orders from the edge to the head, or -1 if it has none."""
    m = len(alone)
    totals, ending, pairs = np.full(1 << m, -1), np.full((1 << m, m), -1), np.empty((1 << m, m), np.int64)
    awaited = np.zeros(m + 1, np.int64)
    for j in range(m):
        pairs[0, j] = alone[j]
        for i in range(m + 1):
            awaited[j] |= as_int(never_before[j, i]) << i
    for placed in range(1 << m):
        last = m - 1
        while last >= 0 and ending[placed, last] < 0:
            last -= 1
        if placed and last < 0:
            continue
        for j in range(m + 1):
            if placed >> j & 1:
                continue
            if placed and j < m:
                pairs[placed, j] = _product(gates, pairs[placed ^ 1 << last, j], last * outer + j * inner + zone)
            if awaited[j] & ~placed:
                continue
            arriving = as_int(-1) if placed else (m + 1) * outer + j * inner + ADJACENT
            for i in range(m):
                if ending[placed, i] >= 0 and not never_next[i, j]:
                    arriving = _plus_product(gates, arriving, ending[placed, i], i * outer + j * inner + ADJACENT)
            if j == m:
                totals[placed] = arriving
            elif arriving >= 0:
                ending[placed | 1 << j, j] = _product(gates, arriving, pairs[placed, j])
    return totals


@kernel
def wire(
    never_before: Bool[np.ndarray, "2 places places"], never_next: Bool[np.ndarray, "2 places places"]
) -> Int[np.ndarray, "gates 3"]:
    """The gates that Z, the last value, depends on. The constraints come as they are, and then transposed."""
    m = never_before.shape[1] - 1
    stride = 4 * (m + 2)
    # Values are numbered on from the table's entries.
    gates = [(stride * (m + 2), as_int(0), as_int(0))]
    alone = np.empty((2, m), np.int64)
    for i in range(m):
        alone[0, i], alone[1, i] = i * stride + 4 * m + ASTRIDE, m * stride + 4 * i + ASTRIDE
        for j in range(m):
            if j != i:
                alone[0, i] = _product(gates, alone[0, i], i * stride + 4 * j + ASTRIDE)
    left = _side(gates, never_before[0], never_next[0], alone[0], stride, as_int(4), as_int(LEFT))
    right = _side(gates, never_before[1], never_next[1], alone[1], as_int(4), stride, as_int(RIGHT))
    total = as_int(-1)
    for placed in range(1 << m):
        if left[placed] >= 0 and right[-1 - placed] >= 0:
            total = _plus_product(gates, total, left[placed], right[-1 - placed])

    needed, kept, first = np.zeros(total + 1, np.int64), np.empty((len(gates), 3), np.int64), len(gates)
    needed[total] = 1
    while gates:
        out, one, other = gates.pop()
        if needed[out]:
            first -= 1
            needed[one] = needed[other] = 1
            kept[first, 0], kept[first, 1], kept[first, 2] = out, one, other
    return kept[first:]


@leaf
def _evaluate(
    wiring: tuple[Gates, int],
    nodes: tuple[Indices, Indices, Repeats],
    first: int,
    scores: tuple[ByCell, ByEvent, ByPair],
    values: Values,
    gradients: Values,
    results: tuple[ByPair, ByCell, ByEvent],
) -> None:
    """One pass, over the (kind of node, pair) numbered from `first`."""
    (gates, size), (entries, events, repeats) = wiring, nodes
    (factors, direction, steps), (log_z, counts, marginals) = scores, results
    inputs, observed, width = len(entries) // len(repeats), len(events) // len(repeats), width_of(values)
    lanes = min(width, len(repeats) * len(factors) - first)
    clear(values, size)
    clear(gradients, size)
    for lane in range(lanes):
        kind, pair = divmod(first + lane, len(factors))
        its_entries, its_events = entries[kind * inputs :], events[kind * observed :]
        for at in range(inputs):
            values.flat[at * width + lane] = factors[pair, its_entries[at]]
        if len(direction):
            step = steps[pair] / repeats[kind]
            for at in range(observed):
                values.flat[at * width + lane] *= 1 + step * direction[pair, its_events[at]]
    forward(gates, values)
    for lane in range(lanes):
        kind, pair = divmod(first + lane, len(factors))
        total = values.flat[(size - 1) * width + lane]
        log_z[pair] += repeats[kind] * np.log(total) if 1 / _LARGEST_TOTAL < total < _LARGEST_TOTAL else np.nan
        gradients.flat[(size - 1) * width + lane] = 1 / total
    backward(gates, values, gradients)
    for at in range(inputs * width):
        values.flat[at] *= gradients.flat[at]
    for lane in range(lanes):
        kind, pair = divmod(first + lane, len(factors))
        its_entries, its_events, repeat = entries[kind * inputs :], events[kind * observed :], repeats[kind]
        for at in range(inputs):
            counts[pair, its_entries[at]] += repeat * values.flat[at * width + lane]
        if not len(direction):
            for at in range(observed):
                marginals[pair, its_events[at]] = values.flat[at * width + lane]


@leaf
def expectations(
    plan: Int[np.ndarray, "wirings 5"],
    gates: Gates,
    entries: Indices,
    events: Indices,
    repeats: Repeats,
    scores: tuple[ByCell, ByEvent, ByPair],
    room: tuple[Values, Values, Values, Values],
    results: tuple[ByPair, ByCell, ByEvent],
) -> None:
    """`scores` are (factors, direction, steps), and `results` are (log Z, expected counts, marginals).

    A row of `plan` gives a wiring's numbers of gates, values, inputs, inputs that are events, and kinds of
    node. Given a direction, each event's score moves along it, and no marginals are written. A total out of
    range makes log Z NaN. `room` holds values and gradients for one lane, and then for all.
    """
    for wiring in range(len(plan)):
        count, size, inputs, observed, kinds = plan[wiring]
        own, nodes = (gates[:count], size), (entries[: kinds * inputs], events[: kinds * observed], repeats[:kinds])
        items = kinds * len(scores[0])
        for first in range(0, items, WIDTH):
            if first == items - 1:
                _evaluate(own, nodes, first, scores, room[0], room[1], results)
            else:
                _evaluate(own, nodes, first, scores, room[2], room[3], results)
        gates, repeats = gates[count:], repeats[kinds:]
        entries, events = entries[kinds * inputs :], events[kinds * observed :]
