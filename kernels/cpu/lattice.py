"""n-best search of the window-limited reordering lattice, under a trigram model.

A path cuts the sentence into blocks and permutes each. A state is how many words are placed, and
how far back the last two of them stood. Exact best completions make every path popped the next best.
"""

import heapq

import numpy as np
from jaxtyping import Float, Int

from .compile import kernel, leaf

Words = Int[np.ndarray, " words"]
Blocks = Int[np.ndarray, "blocks 1+window"]
Model = Float[np.ndarray, "tags tags tags"]
# Among orders with the same tags, the one that moves fewest words wins.
_MOVE_PENALTY = 1e-7


@leaf
def _tag(tags: Words, word: int, model: Model) -> int:
    return tags[word] if word >= 0 else len(model) - 1


@kernel
def _lattice(tags: Words, model: Model, blocks: Blocks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each state, its arcs from best to worst: the block, the next state, and the best total from there."""
    window, length = blocks.shape[1] - 1, len(tags)
    shape = ((length + 1) * 2 * window * window, len(blocks))
    block_of, next_of, total_of = np.zeros(shape, np.int64), np.full(shape, -1), np.full(shape, -np.inf)
    for state in range(shape[0] - 1, -1, -1):
        placed = state // (2 * window * window)
        older, newer = placed - 1 - state // window % (2 * window), placed - 1 - state % window
        if placed == length:
            total_of[state, 0] = model[_tag(tags, older, model), _tag(tags, newer, model), len(model) - 1]
        for block in range(len(blocks)):
            reached = placed + blocks[block, 0]
            if reached > length:
                break
            first, second, total = older, newer, -_MOVE_PENALTY * (blocks[block, 0] - 1)
            for step in range(blocks[block, 0]):
                word = placed + blocks[block, 1 + step]
                total += model[_tag(tags, first, model), _tag(tags, second, model), tags[word]]
                first, second = second, word
            following = (reached * 2 * window + reached - 1 - first) * window + reached - 1 - second
            total += total_of[following, 0]
            rank = block
            while rank and total_of[state, rank - 1] < total:
                block_of[state, rank], next_of[state, rank] = (block_of[state, rank - 1], next_of[state, rank - 1])
                total_of[state, rank] = total_of[state, rank - 1]
                rank -= 1
            block_of[state, rank], next_of[state, rank], total_of[state, rank] = block, following, total
    return block_of, next_of, total_of


@leaf
def _is_projective(heads: Words, deepest_first: Words, positions: Words, spans: Int[np.ndarray, "words 3"]) -> bool:
    for word in range(len(heads)):
        spans[word, 0], spans[word, 1], spans[word, 2] = positions[word], positions[word], 1
    for word in deepest_first:
        if spans[word, 1] - spans[word, 0] + 1 != spans[word, 2]:
            return False
        head = heads[word]
        if head >= 0:
            spans[head, 0], spans[head, 1] = (min(spans[head, 0], spans[word, 0]), max(spans[head, 1], spans[word, 1]))
            spans[head, 2] += spans[word, 2]
    return True


@kernel
def _search(
    tags: Words, heads: Words, deepest_first: Words, model: Model, blocks: Blocks, candidates: int, result: Words
) -> None:
    """A path is the best one but for some detours. Each detour is (state, rank of its arc, the detour before)."""
    block_of, next_of, total_of = _lattice(tags, model, blocks)
    detours = [(0, 0, -1)]
    queue = [(0.0, 0)]
    positions, spans = np.empty_like(tags), np.empty((len(tags), 3), np.int64)
    rank_at = np.zeros(len(next_of), np.int64)
    for _ in range(candidates):
        if not queue:
            return
        loss, latest = heapq.heappop(queue)
        detour = latest
        while detour >= 0:
            rank_at[detours[detour][0]] = detours[detour][1]
            detour = detours[detour][2]
        state = placed = 0
        while placed < len(tags):
            rank = rank_at[state]
            rank_at[state] = 0
            if state >= detours[latest][0] and rank + 1 < len(blocks) and next_of[state, rank + 1] >= 0:
                detours.append((state, rank + 1, detours[latest][2] if state == detours[latest][0] else latest))
                heapq.heappush(queue, (loss + total_of[state, rank] - total_of[state, rank + 1], len(detours) - 1))
            block = block_of[state, rank]
            for step in range(blocks[block, 0]):
                positions[placed + blocks[block, 1 + step]] = placed + step
            state, placed = next_of[state, rank], placed + blocks[block, 0]
        if _is_projective(heads, deepest_first, positions, spans):
            for word in range(len(tags)):
                result[word] = positions[word]
            return


@kernel
def reorder(
    tags: Words, heads: Words, deepest_first: Words, offsets: Int[np.ndarray, " sentences+1"], model: Model,
    blocks: Blocks, candidates: int, positions: Words, start: int, stop: int,
) -> None:  # fmt: skip
    for sentence in range(start, stop):
        own = slice(offsets[sentence], offsets[sentence + 1])
        _search(tags[own], heads[own], deepest_first[own], model, blocks, candidates, positions[own])
