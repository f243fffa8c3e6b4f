"""Telling the apostrophes that are letters, as in K'iche' and Hawaiian, from those that are quotation marks."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import regex

from gpuperm.corpus.typed_letters import APOSTROPHES

START, END = "start", "end"
_MARK, _LETTER = f"[{APOSTROPHES}]", rf"[[\p{{L}}\p{{M}}]--[{APOSTROPHES}]]"
_PLACED = regex.compile(rf"(?<=({_LETTER})?){_MARK}(?=({_LETTER})?)", regex.V1)
_TRUE_LETTERS = "ʼʻꞌꞋ"


def edges_in(words: Iterable[str]) -> list[str]:
    """The ends of a word at which these words, each as it stands between spaces, have an apostrophe for a letter."""
    counts = Counter[str]()
    for found in (
        found for word in words if not word.isalpha() or not word.isascii() for found in _PLACED.finditer(word)
    ):
        if found[1] or found[2]:
            counts[END] += not found[2] or found[0] == "ʼ"
            counts[START] += not found[1] or found[0] == "ʻ"
        else:
            counts["alone"] += 1
    # Where most stand alone, the rest are elisions such as 'tis, and any other is likelier to be a quotation mark.
    return [edge for edge in (START, END) if counts[edge] > counts["alone"]]


def letters_among(line: str, edges: Sequence[str]) -> Iterator[int]:
    """The places of the apostrophes that are letters. A quotation ends at the last one that could end it."""
    marks = list(_PLACED.finditer(line))
    closers, is_open = list[int](), False
    for found in marks:
        before, after, at = found[1], found[2], found.start()
        if (before and after) or (found[0] in _TRUE_LETTERS and (before or after)):
            yield at
        elif before:
            closers += [at] * (is_open or END in edges)
        elif after and START in edges and not (found[0] == "‘" and END not in edges and "’" in line[at:]):
            yield at
        else:
            yield from closers[: -1 if is_open and after else None] if END in edges else ()
            closers, is_open = [], bool(after)
    yield from closers[: -1 if is_open else None] if END in edges else ()
