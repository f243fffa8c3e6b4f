"""Where the words and arcs of a drawn sentence go, in pixels."""

import unicodedata
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

_LEVEL, _LETTER = 20, 7


def lay_out(sentence: Mapping[str, Any]) -> dict[str, Any]:
    """Each word's arc rises from `there`, runs along `top` and comes down `here`."""
    heads = sentence["heads"]
    widths = [
        _LETTER * max(_columns(form[:20]), len(tag[:12]), 6) + 12
        for form, tag in zip(sentence["forms"], sentence["tags"], strict=True)
    ]
    centres = [end - width // 2 for end, width in zip(accumulate(widths), widths, strict=True)]
    spans = [(min(word, head - 1), max(word, head - 1)) if head else None for word, head in enumerate(heads)]
    heights: dict[tuple[int, int] | None, int] = {}
    for left, right in sorted(filter(None, spans), key=lambda span: span[1] - span[0]):
        inner = (height for span, height in heights.items() if span and left <= span[0] and span[1] <= right)
        heights[left, right] = 1 + max(inner, default=0)
    heights[None] = max(heights.values(), default=0) + 1
    base = _LEVEL * heights[None] + 10
    arcs = [
        {
            "here": centres[word],
            "there": centres[head - 1] + (6 if word >= head else -6) if head else centres[word],
            "top": base - _LEVEL * heights[span],
        }
        for word, (head, span) in enumerate(zip(heads, spans, strict=True))
    ]
    return {"width": sum(widths), "base": base, "arcs": arcs}


def _columns(word: str) -> int:
    return sum(0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF") for char in word)
