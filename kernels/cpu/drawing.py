"""From drawn orders to their scores, and to the places of words."""

import numpy as np
from jaxtyping import Float, Int

from .compile import leaf

ADJACENT = 3


@leaf
def score_orders(
    tables: Float[np.ndarray, "nodes slots slots 4"],
    nodes: Int[np.ndarray, " draws"],
    orders: Int[np.ndarray, "draws places"],
    scores: Float[np.ndarray, " draws"],
) -> None:
    places = orders.shape[1]
    for draw in range(len(orders)):
        table, head = tables[nodes[draw]], 0
        for place in range(places):
            head += place * (orders[draw, place] == places - 1)
        total, previous = 0.0, np.uint64(places)
        for after in range(places):
            slot = np.uint64(orders[draw, after])
            total += table[previous, slot, ADJACENT]
            for before in range(after):
                zone = np.uint64((after >= head) + (before > head))
                total += table[np.uint64(orders[draw, before]), slot, zone]
            previous = slot
        scores[draw] = total + table[previous, places, ADJACENT]


@leaf
def arrange(
    members: Int[np.ndarray, "nodes places"],
    orders: Int[np.ndarray, "nodes copies places"],
    arranged: Int[np.ndarray, "copies members"],
) -> None:
    """List each node's members in the order of their slots. They are a run of consecutive numbers."""
    nodes, copies, places = orders.shape
    for node in range(nodes):
        first = members[node, 0]
        for place in range(places):
            first = min(first, members[node, place])
        for copy in range(copies):
            for place in range(places):
                arranged[copy, first + place] = members[node, orders[node, copy, place]]


@leaf
def lay_out(
    offsets: Int[np.ndarray, " phrases+1"],
    units: Int[np.ndarray, " members"],
    first_sentence: int,
    word_offsets: Int[np.ndarray, " sentences+1"],
    arranged: Int[np.ndarray, " members"],
    spare_unmoved: bool,
    stack: Int[np.ndarray, " members"],
    positions: Int[np.ndarray, " words"],
) -> None:
    """Each word's place, by a walk down each sentence's phrase. Phrase p is unit `words + p`."""
    words = len(positions)
    for sentence in range(len(word_offsets) - 1):
        stack[0], depth, place, moved = words + first_sentence + sentence, 1, 0, False
        while depth:
            depth -= 1
            unit = stack[depth]
            if unit < words:
                positions[unit], place = place, place + 1
                continue
            for member in range(offsets[unit - words + 1] - 1, offsets[unit - words] - 1, -1):
                stack[depth], depth = units[arranged[member]], depth + 1
                moved |= arranged[member] != member
        if spare_unmoved and not moved:
            for place in range(word_offsets[sentence + 1] - word_offsets[sentence]):
                positions[word_offsets[sentence] + place] = place
