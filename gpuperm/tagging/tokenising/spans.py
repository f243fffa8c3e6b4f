"""Where the tokens of a text stand in it, as it was before its letters were composed and its stray marks dropped."""

import re
import unicodedata
from collections.abc import Iterable

from gpuperm.corpus.typed_letters import without_stray_marks

_SPACE = re.compile(r"\s*")


def spans_in(text: str, forms: Iterable[str], start: int = 0) -> list[tuple[int, int]]:
    """`forms` are successive tokens, of which the first begins at `start` or after a gap there."""
    spans = []
    for form in forms:
        gap = _SPACE.match(text, start)
        assert gap
        start = gap.end()
        if text.startswith(form, start):
            end = start + len(form)
        else:
            while start < len(text) and not _size(text[start]):
                start += 1
            end, missing = start, sum(map(_size, form))
            while missing > 0 and end < len(text):
                end, missing = end + 1, missing - _size(text[end])
        spans.append((start, end))
        start = end
    return spans


def _size(character: str) -> int:
    """In code points, once decomposed. What the tokeniser may drop counts for nothing."""
    return 0 if character.isspace() else len(unicodedata.normalize("NFD", without_stray_marks(character)))
