"""The arc-eager transition system: its states, its features and its dynamic oracle.

A state is (top of the stack, front of the buffer, next unread word). The first two are rows of an
arena of cells that never change once written, so a beam shares its stacks. When the buffer runs
out with several headless words, the last goes back into it (Nivre & Fernández-González 2014), so
every parse is one tree.
"""

import numpy as np
from jaxtyping import Float, Int, UInt

from .compile import as_int, leaf
from .memory import prefetch

SHIFT, RIGHT_ARC, LEFT_ARC, REDUCE = range(4)
ILLEGAL = 1 << 20
WORD, BELOW, HEADED, LEFT_1, LEFT_2, LEFT_COUNT, LEFT_TAGS, RIGHT_1, RIGHT_2, RIGHT_COUNT, RIGHT_TAGS = range(11)
CELL_FIELDS = 11
CELLS_PER_STEP = 3

# The atoms that feature templates combine: a constant, these counts, then each attribute at each place.
COUNTS = ("s0.headed", "s1.headed", "distance", "s0.lefts", "s0.rights", "b0.lefts", "s0.ltags", "s0.rtags", "b0.ltags")
PLACES = ("s0", "s1", "s2", "b0", "b1", "b2", "b3", "s0l", "s0ll", "s0r", "s0rr", "b0l", "b0ll", "s0-", "s0+", "b0-")
FIRST_PLACE = 1 + len(COUNTS)
PLACE_COUNT = len(PLACES)

Cells = Int[np.ndarray, "cells fields"]
Words = Int[np.ndarray, "words attributes"]
State = tuple[int, int, int]


@leaf
def _new_cell(cells: Cells, copy_of: int) -> int:
    """Cell 0 stands for no word; the arena's last row counts the cells in use."""
    cell = cells[-1, 0]
    cells[-1, 0] += 1
    for field in range(CELL_FIELDS):
        cells[cell, field] = cells[copy_of, field]
    return as_int(cell)


@leaf
def initial(cells: Cells) -> State:
    for field in range(CELL_FIELDS):
        cells[0, field] = 0
    for field in (WORD, LEFT_1, LEFT_2, RIGHT_1, RIGHT_2):
        cells[0, field] = -1
    cells[-1, 0] = 1
    front = _new_cell(cells, as_int(0))
    cells[front, WORD] = 0
    return as_int(0), front, as_int(1)


@leaf
def _with_dependent(cells: Cells, cell: int, dependent: int, fields: int, words: Words) -> int:
    grown = _new_cell(cells, cell)
    cells[grown, fields + 1] = cells[grown, fields]
    cells[grown, fields] = dependent
    cells[grown, fields + 2] += 1
    cells[grown, fields + 3] |= 1 << (words[dependent, 0] % 31)
    return grown


@leaf
def advance(cells: Cells, state: State, action: int, words: Words) -> State:
    """The next state. Its front is 0 when the parse is complete."""
    top, front, unread = state
    if action == REDUCE:
        return as_int(cells[top, BELOW]), front, unread
    if action == LEFT_ARC:
        grown = _with_dependent(cells, front, as_int(cells[top, WORD]), as_int(LEFT_1), words)
        return as_int(cells[top, BELOW]), grown, unread
    if action == RIGHT_ARC:
        top = _with_dependent(cells, top, as_int(cells[front, WORD]), as_int(RIGHT_1), words)
    pushed = _new_cell(cells, front)
    cells[pushed, BELOW] = top
    cells[pushed, HEADED] = action == RIGHT_ARC
    if unread < len(words):
        front = _new_cell(cells, as_int(0))
        cells[front, WORD] = unread
        return pushed, front, unread + 1
    while cells[pushed, HEADED]:
        pushed = as_int(cells[pushed, BELOW])
    top = as_int(cells[pushed, BELOW])
    return top, pushed if top else as_int(0), unread


@leaf
def costs(cells: Cells, state: State, length: int, gold: Int[np.ndarray, " words"], cost: Int[np.ndarray, "4"]) -> None:
    """How many known arcs each action loses (Goldberg & Nivre 2012). An empty `gold` knows none.

    gold[word] is its head from 0, `length` for the root, or -1 if it is not known.
    """
    top, front, unread = state
    for action in range(4):
        cost[action] = 0
    if len(gold) and top:
        s, b = cells[top, WORD], cells[front, WORD]
        waiting = as_int(gold[b] == s)
        for word in range(unread, length):
            waiting += gold[word] == s
        stranded = head_on_stack = 0
        cell = top
        while cell:
            stranded += not cells[cell, HEADED] and gold[cells[cell, WORD]] == b
            head_on_stack |= gold[b] == cells[cell, WORD]
            cell = cells[cell, BELOW]
        cost[SHIFT] = stranded + head_on_stack
        cost[RIGHT_ARC] = stranded + (gold[b] != s and (head_on_stack == 1 or gold[b] >= unread))
        cost[LEFT_ARC] = waiting + (gold[s] >= unread)
        cost[REDUCE] = waiting
    if not top:
        cost[RIGHT_ARC] = cost[LEFT_ARC] = cost[REDUCE] = ILLEGAL
    else:
        cost[LEFT_ARC if cells[top, HEADED] else REDUCE] = ILLEGAL
        if unread == length:
            cost[SHIFT] = ILLEGAL


@leaf
def features(
    cells: Cells,
    state: State,
    words: Words,
    templates: UInt[np.ndarray, "templates 4"],
    weights: Float[np.ndarray, "rows 4"],
    atoms: Int[np.ndarray, " atoms"],
    rows: Int[np.ndarray, " templates"],
) -> int:
    """The weight rows that fire go to `rows`, and start to be fetched. Returns how many."""
    top, front, unread = state
    second = cells[top, BELOW]
    s, b = as_int(cells[top, WORD]), as_int(cells[front, WORD])
    distance = b - s if top else 0
    atoms[0] = 0
    atoms[1], atoms[2] = cells[top, HEADED], cells[second, HEADED]
    atoms[3] = distance if distance < 5 else 5 if distance < 10 else 6
    atoms[4], atoms[5], atoms[6] = cells[top, LEFT_COUNT], cells[top, RIGHT_COUNT], cells[front, LEFT_COUNT]
    atoms[7], atoms[8], atoms[9] = cells[top, LEFT_TAGS], cells[top, RIGHT_TAGS], cells[front, LEFT_TAGS]
    places = (
        s, as_int(cells[second, WORD]), as_int(cells[cells[second, BELOW], WORD]),
        b, unread, unread + 1, unread + 2,
        as_int(cells[top, LEFT_1]), as_int(cells[top, LEFT_2]),
        as_int(cells[top, RIGHT_1]), as_int(cells[top, RIGHT_2]),
        as_int(cells[front, LEFT_1]), as_int(cells[front, LEFT_2]),
        s - 1, s + 1 if top else s, b - 1,
    )  # fmt: skip
    for attribute in range(words.shape[1]):
        for place in range(PLACE_COUNT):
            # Which places are filled is too hard to predict for a branch.
            filled = as_int(np.uint64(places[place]) < np.uint64(len(words)))
            value = words.flat[filled * places[place] * words.shape[1] + attribute]
            atoms.flat[FIRST_PLACE + attribute * PLACE_COUNT + place] = filled * value
    for template in range(len(templates)):
        first, other = atoms[templates.flat[4 * template]], atoms[templates.flat[4 * template + 1]]
        third, fourth = atoms[templates.flat[4 * template + 2]], atoms[templates.flat[4 * template + 3]]
        mixed = (template + 1) * 0x2545F4914F6CDD1D + first * 0x5851F42D4C957F2D + other * 0x14057B7EF767814F
        rows.flat[template] = mixed + third * 0x27BB2EE687B0B0FD + fourth * 0x369DEA0F31A53F85
    # A negative atom is a word without translation or cluster; its features do not fire.
    count = 0 if words.shape[1] > 1 else len(templates)
    for template in range(count, len(templates)):
        signs = 0
        for place in range(4):
            signs |= atoms[templates.flat[4 * template + place]]
        rows.flat[count] = rows.flat[template]
        count += signs >= 0
    # Apart from the other loops, this one is vectorised.
    mask = len(weights) - 1
    for at in range(count):
        rows.flat[at] = ((rows.flat[at] ^ rows.flat[at] >> 32) * 0x2545F4914F6CDD1D >> 32) & mask
    for at in range(count):
        prefetch(weights, 4 * rows.flat[at])
    return count
