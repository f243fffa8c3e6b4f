"""The inner loops of word clustering."""

import numpy as np
from jaxtyping import Float, Int

from .compile import as_int, kernel, summing

Indices = Int[np.ndarray, " items"]
_TABLE = 1 << 16


@summing
def _distance(centres: Float[np.ndarray, "slots dimensions"], first: int, second: int) -> float:
    total = np.float32(0)
    for dimension in range(centres.shape[1]):
        gap = centres[first, dimension] - centres[second, dimension]
        total += gap * gap
    return float(total)


@kernel
def ward_merges(vectors: Float[np.ndarray, "words dimensions"], clusters: int) -> Int[np.ndarray, "words-1 2"]:
    """Words join one at a time, and the cheapest pair of the clusters + 1 at hand is merged.

    Returns each merge as (kept, absorbed), a cluster going by one of its words.
    """
    slots = clusters + 1
    centres, sizes = np.zeros((slots, vectors.shape[1]), vectors.dtype), np.zeros(slots)
    names, costs = np.zeros(slots, np.int64), np.full((slots, slots), np.inf)
    nearest, merges = np.zeros(slots, np.int64), np.empty((len(vectors) - 1, 2), np.int64)
    arrived = done = free = changed = 0
    while done < len(merges):
        if arrived < len(vectors) and arrived - done < slots:
            changed = arrived if arrived < slots else free
            for dimension in range(vectors.shape[1]):
                centres[changed, dimension] = vectors[arrived, dimension]
            sizes[changed], names[changed] = 1, arrived
            arrived += 1
        else:
            for slot in range(slots):
                if costs[slot, nearest[slot]] < costs[changed, nearest[changed]]:
                    changed = slot
            free = nearest[changed]
            merges[done, 0], merges[done, 1] = names[changed], names[free]
            done += 1
            share = sizes[free] / (sizes[changed] + sizes[free])
            for dimension in range(vectors.shape[1]):
                centres[changed, dimension] += share * (centres[free, dimension] - centres[changed, dimension])
            sizes[changed] += sizes[free]
            sizes[free] = 0
            for slot in range(slots):
                costs[slot, free] = costs[free, slot] = np.inf
        for slot in range(slots):
            if sizes[slot] and slot != changed:
                weight = sizes[slot] * sizes[changed] / (sizes[slot] + sizes[changed])
                costs[slot, changed] = costs[changed, slot] = weight * _distance(centres, slot, as_int(changed))
        for slot in range(slots):
            if slot == changed or nearest[slot] == changed or not sizes[nearest[slot]]:
                nearest[slot] = np.argmin(costs[slot])
            elif costs[slot, changed] < costs[slot, nearest[slot]]:
                nearest[slot] = changed
    return merges


@kernel
def exchange(
    next_starts: Indices, next_words: Indices, next_counts: Indices,
    previous_starts: Indices, previous_words: Indices, previous_counts: Indices,
    classes: Indices, size: int, passes: int,
) -> Int[np.ndarray, "size+1 size+1"]:  # fmt: skip
    """Move each word but the last to the class that most raises the class bigram likelihood.

    The bigram counts come as sparse rows in both directions. Returns the counts between classes.
    """
    table = np.zeros(_TABLE)
    for count in range(1, _TABLE):
        table[count] = count * np.log(count)

    def n_log_n(count: int) -> float:
        return table[count] if count < _TABLE else count * np.log(count)

    # counts[0] is [class, next class] and counts[1] its transpose; totals are their row sums.
    counts, totals = np.zeros((2, size + 1, size + 1), np.int64), np.zeros((2, size + 1), np.int64)
    for word in range(len(classes)):
        for entry in range(next_starts[word], next_starts[word + 1]):
            for side, first, second in (
                (0, classes[word], classes[next_words[entry]]),
                (1, classes[next_words[entry]], classes[word]),
            ):
                counts[side, first, second] += next_counts[entry]
                totals[side, first] += next_counts[entry]
    sides = ((next_starts, next_words, next_counts), (previous_starts, previous_words, previous_counts))
    around, gains = np.zeros((2, size + 1), np.int64), np.zeros(size)
    for _ in range(passes):
        moved = 0
        for word in range(len(classes) - 1):
            around[:] = 0
            loops = 0
            for side in range(2):
                starts, others, amounts = sides[side]
                for entry in range(starts[word], starts[word + 1]):
                    if others[entry] == word:
                        loops = amounts[entry]
                    else:
                        around[side, classes[others[entry]]] += amounts[entry]
            own, masses = classes[word], (around[0].sum() + loops, around[1].sum() + loops)
            # First the word leaves its class, then it joins the best one.
            for sign in (-1, 1):
                for side in range(2):
                    for other in range(size + 1):
                        if around[side, other]:
                            counts[side, classes[word], other] += sign * around[side, other]
                            counts[1 - side, other, classes[word]] += sign * around[side, other]
                    counts[side, classes[word], classes[word]] += sign * loops
                    totals[side, classes[word]] += sign * masses[side]
                if sign > 0:
                    break
                for candidate in range(size):
                    within, after, before = (
                        counts[0, candidate, candidate],
                        around[0, candidate],
                        around[1, candidate],
                    )
                    gains[candidate] = n_log_n(within + after + before + loops) + n_log_n(within)
                    gains[candidate] -= n_log_n(within + after) + n_log_n(within + before)
                    for side in range(2):
                        gains[candidate] -= n_log_n(totals[side, candidate] + masses[side]) - n_log_n(
                            totals[side, candidate]
                        )
                for side in range(2):
                    for other in range(size + 1):
                        if around[side, other]:
                            for candidate in range(size):
                                count = counts[1 - side, other, candidate]
                                gains[candidate] += n_log_n(count + around[side, other]) - n_log_n(count)
                if gains.max() > gains[own] + 1e-9:
                    classes[word] = np.argmax(gains)
                    moved += 1
        if not moved:
            break
    return counts[0]
