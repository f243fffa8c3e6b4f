"""Training and search for the transition parser.

Weights are averaged by Daumé's trick: `stamps` sums each update times the clock at which it was made.
"""

import numpy as np
from jaxtyping import Float, Int, UInt

from .compile import as_int, kernel, leaf
from .memory import prefetch, sum_four
from .transitions import (
    CELL_FIELDS,
    CELLS_PER_STEP,
    FIRST_PLACE,
    ILLEGAL,
    LEFT_ARC,
    PLACE_COUNT,
    RIGHT_ARC,
    SHIFT,
    WORD,
    Words,
    advance,
    costs,
    features,
    initial,
)

TOP, FRONT, UNREAD, PARENT, ACTION = range(5)
Weights = Float[np.ndarray, "rows 4"]
Templates = UInt[np.ndarray, "templates 4"]
Heads = Int[np.ndarray, " words"]
Offsets = Int[np.ndarray, " sentences+1"]
Workspace = tuple


@kernel
def workspace(longest: int, beam: int, attributes: int, templates: int) -> Workspace:
    steps = 4 * longest + 2
    return (
        np.empty((steps * beam * CELLS_PER_STEP + 3, CELL_FIELDS), np.int32),
        np.empty((steps * beam + 1, 5), np.int64),  # Each hypothesis: its state, parent and action.
        np.empty(steps * beam + 1),  # Its score.
        np.empty(steps + 1, np.int64),  # The best hypothesis after each step.
        np.empty(FIRST_PLACE + attributes * PLACE_COUNT, np.int64),
        np.empty(templates + 1, np.int64),
        np.empty(4, np.float32),
        np.empty(4, np.int64),
    )


@leaf
def _search(words: Words, gold: Heads, templates: Templates, weights: Weights, beam: int, space: Workspace) -> int:
    """Beam search among the actions that lose fewest arcs of `gold`. Returns the number of steps."""
    cells, found, totals, leaders, atoms, rows, scores, cost = space
    found[0, TOP], found[0, FRONT], found[0, UNREAD] = initial(cells)
    totals[0], leaders[0] = 0.0, 0
    first, stop, steps = 0, 1, 0
    while True:
        size, busy = 0, False
        for parent in range(first, stop):
            state = (found[parent, TOP], found[parent, FRONT], found[parent, UNREAD])
            cheapest = 0
            if state[1]:
                busy = True
                count = features(cells, state, words, templates, weights, atoms, rows)
                costs(cells, state, len(words), gold, cost)
                cheapest = min(cost[0], cost[1], cost[2], cost[3])
                sum_four(weights, rows, count, 0, scores)
            # A finished parse waits in the beam, by action -1.
            for action in range(4) if state[1] else range(-1, 0):
                if action >= 0 and cost[action] != cheapest:
                    continue
                total = totals[parent] + (scores[action] if action >= 0 else 0.0)
                at = stop + size
                size = min(size + 1, beam)
                while at > stop and totals[at - 1] < total:
                    if at < stop + beam:
                        totals[at] = totals[at - 1]
                        found[at, PARENT], found[at, ACTION] = found[at - 1, PARENT], found[at - 1, ACTION]
                    at -= 1
                if at < stop + beam:
                    totals[at], found[at, PARENT], found[at, ACTION] = total, parent, action
        if not busy:
            return steps
        first, stop, steps = stop, stop + size, steps + 1
        leaders[steps] = first
        for child in range(first, stop):
            parent = found[child, PARENT]
            state = (found[parent, TOP], found[parent, FRONT], found[parent, UNREAD])
            if found[child, ACTION] >= 0:
                state = advance(cells, state, found[child, ACTION], words)
            found[child, TOP], found[child, FRONT], found[child, UNREAD] = state


@leaf
def _read_heads(space: Workspace, steps: int, heads: Heads) -> None:
    cells, found, leaders = space[0], space[1], space[3]
    for word in range(len(heads)):
        heads[word] = len(heads)
    child = leaders[steps]
    while child:
        parent = found[child, PARENT]
        top, front = cells[found[parent, TOP], WORD], cells[found[parent, FRONT], WORD]
        if found[child, ACTION] == LEFT_ARC:
            heads[top] = front
        elif found[child, ACTION] == RIGHT_ARC:
            heads[front] = top
        child = parent


@leaf
def parse(
    words: Words, offsets: Offsets, known: Heads, templates: Templates, weights: Weights, beam: int,
    space: Workspace, heads: Heads,
) -> None:  # fmt: skip
    """Parse, keeping as many `known` arcs as the system can. An empty `known` leaves it free."""
    for sentence in range(len(offsets) - 1):
        start, stop = offsets[sentence], offsets[sentence + 1]
        steps = _search(words[start:stop], known[start:stop], templates, weights, beam, space)
        _read_heads(space, steps, heads[start:stop])


@leaf
def _update(rows: Heads, count: int, action: int, change: float, clock: int, weights: Weights, stamps: Weights) -> None:
    for feature in range(count):
        prefetch(stamps, 4 * rows[feature])
        weights.flat[4 * rows[feature] + action] += change
    for feature in range(count):
        stamps.flat[4 * rows[feature] + action] += change * clock


@leaf
def train_greedy(
    words: Words, offsets: Offsets, gold: Heads, sentences: Int[np.ndarray, " chosen"],
    explore: np.ndarray, templates: Templates, weights: Weights, stamps: Weights, clock: int, space: Workspace,
) -> None:  # fmt: skip
    """One pass with the dynamic oracle. Where `explore` is set, the parser follows its own mistakes."""
    cells, _, _, _, atoms, rows, scores, cost = space
    for number, sentence in enumerate(sentences):
        own, heads = (words[offsets[sentence] : offsets[sentence + 1]], gold[offsets[sentence] : offsets[sentence + 1]])
        state = initial(cells)
        while state[1]:
            if not state[0]:
                # On an empty stack there is no choice, and so nothing to learn.
                state = advance(cells, state, as_int(SHIFT), own)
                continue
            count = features(cells, state, own, templates, weights, atoms, rows)
            # The rows arrive meanwhile.
            costs(cells, state, len(own), heads, cost)
            sum_four(weights, rows, count, 0, scores)
            chosen = right = as_int(-1)
            for action in range(4):
                if cost[action] == ILLEGAL:
                    continue
                if chosen < 0 or scores[action] > scores[chosen]:
                    chosen = action
                if right < 0 or (cost[action], -scores[action]) < (cost[right], -scores[right]):
                    right = action
            if chosen != right:
                _update(rows, count, right, 1.0, clock + number, weights, stamps)
                _update(rows, count, chosen, -1.0, clock + number, weights, stamps)
            state = advance(cells, state, chosen if explore[number] else right, own)


@leaf
def _update_path(
    space: Workspace, step: int, change: float, words: Words, templates: Templates, weights: Weights,
    stamps: Weights, clock: int,
) -> None:  # fmt: skip
    cells, found, _, leaders, atoms, rows, _, _ = space
    child = leaders[step]
    while child:
        parent = found[child, PARENT]
        if found[child, ACTION] >= 0:
            state = (found[parent, TOP], found[parent, FRONT], found[parent, UNREAD])
            count = features(cells, state, words, templates, weights, atoms, rows)
            _update(rows, count, found[child, ACTION], change, clock, weights, stamps)
        child = parent


@leaf
def train_beam(
    words: Words, offsets: Offsets, gold: Heads, sentences: Int[np.ndarray, " chosen"], templates: Templates,
    weights: Weights, stamps: Weights, clock: int, beam: int, free: Workspace, guided: Workspace, heads: Heads,
) -> None:  # fmt: skip
    """One pass of max-violation updates (Huang et al. 2012) towards the best path that the oracle allows."""
    for number, sentence in enumerate(sentences):
        own, known = (words[offsets[sentence] : offsets[sentence + 1]], gold[offsets[sentence] : offsets[sentence + 1]])
        free_steps = _search(own, known[:0], templates, weights, beam, free)
        guided_steps = _search(own, known, templates, weights, as_int(1), guided)
        missed = 0
        for space, steps, sign in ((guided, guided_steps, 1), (free, free_steps, -1)):
            _read_heads(space, steps, heads[: len(own)])
            for word in range(len(own)):
                missed += sign * (heads[word] == known[word])
        if missed <= 0:
            continue
        worst, violation = 0, -np.inf
        for step in range(1, max(free_steps, guided_steps) + 1):
            gap = free[2][free[3][min(step, free_steps)]] - guided[2][guided[3][min(step, guided_steps)]]
            if gap >= violation:
                worst, violation = step, gap
        _update_path(guided, min(worst, guided_steps), 1.0, own, templates, weights, stamps, clock + number)
        _update_path(free, min(worst, free_steps), -1.0, own, templates, weights, stamps, clock + number)
