"""Expected word links under two hidden Markov models, one for each direction (Vogel et al. 1996).

A word has one partner on the other side, or none. Its place follows from the last partner's by a jump.
"""

import numpy as np
from jaxtyping import Float, Int

from .compile import kernel, summing

Indices = Int[np.ndarray, " items"]
Vector = Float[np.ndarray, " items"]
Table = Float[np.ndarray, "words partners"]
UNLINKED = 0.15
FARTHEST = 7
"""All longer jumps to one side share a weight."""


@summing
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@summing
def _add(total: Vector, factor: float, values: Vector) -> None:
    for at in range(len(total)):
        total[at] += factor * values[at]


@kernel
def _kind(start: int, partner: int) -> int:
    return max(-FARTHEST, min(FARTHEST, partner + 1 - start)) + FARTHEST


@kernel
def moves(jumps: Vector, partners: int) -> Float[np.ndarray, "partners+1 partners"]:
    """The probability of each next partner. Row 0 is for a word with no linked word before it."""
    table, alike = np.empty((partners + 1, partners)), np.zeros(len(jumps))
    for start in range(partners + 1):
        alike[:] = 0
        for partner in range(partners):
            alike[_kind(start, partner)] += 1
        total = 0.0
        for partner in range(partners):
            table[start, partner] = jumps[_kind(start, partner)] / alike[_kind(start, partner)]
            total += table[start, partner]
        for partner in range(partners):
            table[start, partner] *= (1 - UNLINKED) / total
    return table


@kernel
def chained(translations: Table, alone: Vector, jumps: Vector, jumped: Vector) -> Table:
    """The probability of each link, by the forward-backward algorithm. Adds the expected jumps to `jumped`."""
    words, partners = translations.shape
    table, forward = moves(jumps, partners), np.zeros((words + 1, partners + 1))
    links, scales = np.zeros((words, partners)), np.empty(words)
    forward[0, 0] = 1
    for word in range(words):
        for start in range(partners + 1):
            _add(links[word], forward[word, start], table[start])
        scales[word] = 1 / (_dot(links[word], translations[word]) + UNLINKED * alone[word])
        _add(forward[word + 1], UNLINKED * alone[word] * scales[word], forward[word])
        for partner in range(partners):
            links[word, partner] *= translations[word, partner] * scales[word]
            forward[word + 1, partner + 1] += links[word, partner]
    backward, ahead, used = np.ones(partners + 1), np.empty(partners), np.zeros((partners + 1, partners))
    for word in range(words - 1, -1, -1):
        for partner in range(partners):
            links[word, partner] *= backward[partner + 1]
            ahead[partner] = translations[word, partner] * scales[word] * backward[partner + 1]
        for start in range(partners + 1):
            _add(used[start], forward[word, start], ahead)
            backward[start] = _dot(table[start], ahead) + UNLINKED * alone[word] * scales[word] * backward[start]
    for start in range(partners + 1):
        for partner in range(partners):
            jumped[_kind(start, partner)] += used[start, partner] * table[start, partner]
    return links


@kernel
def _unordered(translations: Table, alone: Vector) -> Table:
    """The same where every partner is as near as any other (IBM model 1)."""
    words, partners = translations.shape
    links = np.zeros((words, partners))
    for word in range(words):
        total = translations[word].sum() + alone[word] * partners * UNLINKED / (1 - UNLINKED)
        _add(links[word], 1 / total, translations[word])
    return links


@kernel
def cells_of(starts: Indices, partners: Indices, ours: Indices, theirs: Indices, bounds: Indices) -> Indices:
    """Where each two words of each sentence pair stand in a sparse matrix of word types. `bounds` is (pairs+1, 2)."""
    sizes = (bounds[1:, 0] - bounds[:-1, 0]) * (bounds[1:, 1] - bounds[:-1, 1])
    cells, done = np.empty(sizes.sum(), np.int32), 0
    for pair in range(len(sizes)):
        for word in ours[bounds[pair, 0] : bounds[pair + 1, 0]]:
            row = partners[starts[word] : starts[word + 1]]
            for partner in theirs[bounds[pair, 1] : bounds[pair + 1, 1]]:
                cells[done] = starts[word] + np.searchsorted(row, partner)
                done += 1
    return cells


@kernel
def agreed(
    cells: Indices,
    bounds: Indices,
    translations: Float[np.ndarray, "entries 2"],
    ours_alone: Vector,
    theirs_alone: Vector,
    jumps: Float[np.ndarray, "2 kinds"],
    jumped: Float[np.ndarray, "2 kinds"],
    ordered: bool,
) -> Float[np.ndarray, " cells"]:
    """For each cell, the product of the two models' probabilities of that link (Liang et al. 2006).

    In the two `alone` arrays, each word's probability given no partner is replaced by its probability of having none.
    """
    both, done = np.empty(len(cells), np.float32), 0
    for pair in range(len(bounds) - 1):
        ours = ours_alone[bounds[pair, 0] : bounds[pair + 1, 0]]
        theirs = theirs_alone[bounds[pair, 1] : bounds[pair + 1, 1]]
        there, back = np.empty((len(ours), len(theirs))), np.empty((len(theirs), len(ours)))
        for word in range(len(ours)):
            for partner in range(len(theirs)):
                cell = cells[done + word * len(theirs) + partner]
                there[word, partner], back[partner, word] = translations[cell, 0], translations[cell, 1]
        there = chained(there, ours, jumps[0], jumped[0]) if ordered else _unordered(there, ours)
        back = chained(back, theirs, jumps[1], jumped[1]) if ordered else _unordered(back, theirs)
        ours[:], theirs[:] = 1, 1
        for word in range(len(ours)):
            for partner in range(len(theirs)):
                both[done] = there[word, partner] * back[partner, word]
                ours[word] -= there[word, partner]
                theirs[partner] -= back[partner, word]
                done += 1
    return both
