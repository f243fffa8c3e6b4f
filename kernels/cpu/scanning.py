"""CoNLL-U that needs no repair, cut into sentences and fields. Each distinct value is found once."""

import numpy as np
from jaxtyping import Int

from .compile import as_int, leaf
from .utf8 import (
    DASH,
    DECLINED,
    DEPS,
    DOT,
    HASH,
    LINE_FEED,
    NEXT,
    NINE,
    SPACE,
    TAB,
    ZERO,
    Bytes,
    Cuts,
    cut_line,
    inner,
    number_at,
)

Spans = Int[np.ndarray, "values 2"]


@inner
def _is_clean(text: Bytes, cuts: Cuts) -> bool:
    """No field is empty or padded, and the ninth cannot be CoNLL-X's number, in any script."""
    for field in range(NEXT):
        start, stop = cuts[field], cuts[field + 1] - 1
        if start == stop or text[start] == SPACE or text[stop - 1] == SPACE:
            return False
    at = cuts[DEPS]
    while ZERO <= text[at] <= NINE or text[at] >= 0x80:
        at += 1
    return text[at] != TAB


@inner
def _interned(text: Bytes, start: int, stop: int, table: Int[np.ndarray, " slots"], spans: Spans, count: int) -> int:
    """The number of this value among the `count` in `spans`, where a new one is added. `table` holds it plus 1."""
    key = as_int(0)
    for at in range(start, stop):
        key = (key ^ text[np.uint64(at)]) * 0x100000001B3
    slot = key ^ key >> 29
    while True:
        slot = (slot + 1) & (len(table) - 1)
        value = table[slot] - 1
        if value < 0:
            table[slot], spans[count, 0], spans[count, 1] = count + 1, start, stop
            return count
        at, other = start, spans[value, 0]
        if spans[value, 1] - other == stop - start:
            while at < stop and text[np.uint64(at)] == text[np.uint64(other)]:
                at, other = at + 1, other + 1
            if at == stop:
                return value


@leaf
def scan(
    text: Bytes,
    columns: Int[np.ndarray, " columns"],
    cuts: Cuts,
    table: Int[np.ndarray, " slots"],
    spans: Spans,
    values: Int[np.ndarray, "columns lines"],
    sentences: Int[np.ndarray, "lines 4"],
) -> int:
    """The number of sentences, or DECLINED. The text ends in a blank line, and `table` is a power of two of zeros.

    A sentence gets its start, its end, the lines before it and its length; a word gets its `values` in `spans`.
    """
    at = start = line = first_line = count = words = length = needed = distinct = as_int(0)
    while at < len(text):
        fields, end = cut_line(text, at, cuts)
        line += 1
        if text[at] == LINE_FEED:
            if at > start:
                if length < max(needed, 1):
                    return DECLINED
                sentences[count, 0], sentences[count, 1] = start, at - 1
                sentences[count, 2], sentences[count, 3] = first_line, length
                count += 1
            start, first_line, length, needed = end, line, 0, 0
        elif text[at] == HASH:
            if text[end - 2] == SPACE or text[end - 2] == TAB:
                return DECLINED
        elif fields != NEXT or not _is_clean(text, cuts):
            return DECLINED
        else:
            number, mark = number_at(text, at)
            if text[mark] == TAB and number == length + 1:
                for index in range(len(columns)):
                    column = columns[index]
                    value = _interned(text, cuts[column], cuts[column + 1] - 1, table, spans, distinct)
                    values[index, words], distinct = value, max(distinct, value + 1)
                words, length = words + 1, length + 1
            else:
                second, stop = number_at(text, mark + 1)
                is_range = text[mark] == DASH and length + 1 == number <= second
                if text[stop] != TAB or not (is_range or (text[mark] == DOT and number == length and second > 0)):
                    return DECLINED
                needed = max(needed, second * is_range)
        at = end
    return count
