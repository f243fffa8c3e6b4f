"""New heads and relations in the lines of many sentences, and a count of what they replace."""

import numpy as np
from jaxtyping import Int

from .compile import as_int, leaf
from .utf8 import (
    BLANK,
    COLON,
    DECLINED,
    DEPREL,
    DEPS,
    DOT,
    HEAD,
    MISC,
    NEXT,
    TAB,
    Bytes,
    Cuts,
    cut_line,
    inner,
    is_blank,
    number_at,
    put,
    put_number,
    space_at,
)

Arcs = Int[np.ndarray, "words 3"]
"""Each word's head or -1, and where its relation starts and stops in the names."""
GIVEN, CHANGED, OUTDATED = range(3)


@inner
def _has_edges(text: Bytes, cuts: Cuts) -> bool:
    head, at = number_at(text, cuts[DEPS])
    if head >= 0 and text[at] == DOT:
        head, at = number_at(text, at + 1)
    colon = at
    while not space_at(text, at):
        at += 1
    return head >= 0 and text[colon] == COLON and colon + 1 < at == cuts[MISC] - 1


@inner
def _differs(out: Bytes, at: int, text: Bytes, start: int) -> bool:
    while out[at] == text[start] != TAB:
        at, start = at + 1, start + 1
    return out[at] != text[start]


@inner
def _put_sentence(
    out: Bytes,
    at: int,
    text: Bytes,
    start: int,
    stop: int,
    arcs: Arcs,
    names: Bytes,
    cuts: Cuts,
    counts: Int[np.ndarray, " 3"],
) -> int:
    """If `counts` says that the graph is outdated, DEPS repeats the new tree."""
    word = given = changed = 0
    graph = differs = False
    while start < stop:
        number, mark = number_at(text, start)
        fields, end = cut_line(text, start, cuts)
        if mark > start and text[mark] == TAB:
            blank = fields == NEXT and is_blank(text, cuts[DEPS])
            if fields != NEXT or not number == word + 1 <= len(arcs) or not (blank or _has_edges(text, cuts)):
                return DECLINED
            at = head = relation = put(out, at, text, start, cuts[HEAD])
            for repeated in range(1 + counts[OUTDATED]):
                out[at] = BLANK
                at = at + 1 if arcs[word, 0] < 0 else put_number(out, at, arcs[word, 0])
                out[at], relation = (COLON, relation) if repeated else (TAB, at + 1)
                at = put(out, at + 1, names, arcs[word, 1], arcs[word, 2]) + 1
                out[at - 1] = TAB
            had_head, had_relation = not is_blank(text, cuts[HEAD]), not is_blank(text, cuts[DEPREL])
            new_head, new_relation = _differs(out, head, text, cuts[HEAD]), _differs(out, relation, text, cuts[DEPREL])
            given += had_head or had_relation
            changed += (had_head and new_head) or (had_relation and new_relation)
            graph, differs = graph or not blank, differs or new_head or new_relation
            word, start = word + 1, cuts[DEPS + counts[OUTDATED]]
        at, start = put(out, at, text, start, end), end
    counts[GIVEN], counts[CHANGED], counts[OUTDATED] = given, changed, as_int(graph and differs)
    return at


@leaf
def attach(
    text: Bytes,
    starts: Int[np.ndarray, " sentences+1"],
    offsets: Int[np.ndarray, " sentences+1"],
    arcs: Arcs,
    names: Bytes,
    cuts: Cuts,
    counts: Int[np.ndarray, "sentences 3"],
    out: Bytes,
    ends: Int[np.ndarray, " sentences+1"],
) -> None:
    """A sentence whose ninth column is no graph is declined, and ends where it starts.

    `counts` and `ends` start as zeros.
    """
    for sentence in range(len(counts)):
        own, start, stop = arcs[offsets[sentence] : offsets[sentence + 1]], starts[sentence], starts[sentence + 1]
        for _ in range(2):
            end = _put_sentence(out, ends[sentence], text, start, stop, own, names, cuts, counts[sentence])
            ends[sentence + 1] = max(end, ends[sentence])
            if not counts[sentence, OUTDATED]:
                break
