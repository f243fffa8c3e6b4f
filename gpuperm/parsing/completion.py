"""Completing a tree around given arcs, crossing ones too."""

import numpy as np
from jaxtyping import Bool, Float, Int

from gpuperm.corpus.treebank import NO_HEAD, Trees
from gpuperm.kernels.cpu.decoding import spanning_tree

BINDING = 1e4


def completed(parsed: Trees, given: Trees) -> Trees:
    """Every given head and relation, and as much of `parsed` as a tree can then hold."""
    text, heads, labelled = parsed.text, parsed.heads.copy(), ~given.related("_")
    broken = np.where(given.attached, heads != given.heads, labelled & (heads == 0))
    for sentence in np.unique(text.sentence_of[broken]).tolist():
        words, place = slice(*text.offsets[sentence : sentence + 2]), np.arange(text.lengths[sentence] + 1)
        scores = -abs(place[:, None] - place) / len(place) ** 2
        scores[place[1:], heads[words]] += 1
        heads[words] = tree_holding(scores, given.heads[words], labelled[words])
    names = (*parsed.relation_names, *given.relation_names, "dep", "root")
    relations = np.select(
        [labelled, heads == 0, parsed.heads == 0],
        [len(parsed.relation_names) + given.relations, len(names) - 1, len(names) - 2],
        parsed.relations,
    )
    return Trees(text, heads, relations, names).relabelled(names)


def tree_holding(
    scores: Float[np.ndarray, "size size"], given: Int[np.ndarray, " words"], no_root: Bool[np.ndarray, " words"]
) -> Int[np.ndarray, " words"]:
    """The best tree with the given heads, in which arcs may cross. No open word in `no_root` becomes the root."""
    scores, known = scores.astype(np.float64), np.flatnonzero(given != NO_HEAD)
    scores[1:, 0] -= BINDING * (no_root & (given == NO_HEAD))
    scores[known + 1, given[known]] += BINDING
    return spanning_tree(scores)[1:]
