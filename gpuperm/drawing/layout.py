"""Where the words and arcs of a drawn sentence go, in pixels."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

_LEVEL, _MARGIN = 20, 14


class DrawnArc(NamedTuple):
    """It rises from its head at `start`, runs along `top` and comes down at `end`. The root's only comes down."""

    start: int
    top: int
    end: int


class TreeLayout(NamedTuple):
    width: int
    base: int
    """Where the arcs end, above the words."""
    centres: list[int]
    arcs: dict[int, DrawnArc]
    """By word. A word whose head is not known has none."""


def lay_out(heads: Sequence[int], widths: Sequence[float], *, right_to_left: bool) -> TreeLayout:
    """Two arcs that span the same gap between words never have the same height."""
    slots = [round(width) + _MARGIN for width in widths]
    centres = [end - slot // 2 for end, slot in zip(accumulate(slots), slots, strict=True)]
    centres = [sum(slots) - centre for centre in centres] if right_to_left else centres
    spans = {word: sorted((word, head - 1)) for word, head in enumerate(heads) if 0 < head <= len(heads)}
    heights, highest = dict[int, int](), [0] * len(heads)
    for word, (left, right) in sorted(spans.items(), key=lambda item: item[1][1] - item[1][0]):
        heights[word] = 1 + max(highest[left:right], default=0)
        highest[left:right] = [heights[word]] * (right - left)
    base = _LEVEL * (max(highest, default=0) + 1) + 10
    arcs = {word: DrawnArc(centres[word], 10, centres[word]) for word, head in enumerate(heads) if head == 0}
    for word, height in heights.items():
        start, end = centres[heads[word] - 1], centres[word]
        arcs[word] = DrawnArc(start + (6 if end > start else -6), base - _LEVEL * height, end)
    return TreeLayout(sum(slots), base, centres, arcs)


def text_width(text: str, font_size: int) -> float:
    """An estimate, since the reader's browser chooses the font."""
    return font_size * sum(map(_ems, text))


def _ems(letter: str) -> float:
    if unicodedata.category(letter) in ("Mn", "Me", "Cf"):
        return 0
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.1
    # Past Arabic come the scripts of India and Ethiopia, whose letters are wide.
    return 0.75 if letter.isupper() or letter in "mw" or letter >= "\u0900" else 0.6


def is_right_to_left(forms: Iterable[str]) -> bool:
    """By most of the words, each of which goes by its first letter."""
    kinds = ((own for own in map(unicodedata.bidirectional, form) if own in ("L", "R", "AL")) for form in forms)
    first = Counter(next(own, None) for own in kinds)
    return first["R"] + first["AL"] > first["L"]
