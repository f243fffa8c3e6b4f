"""The perceptron parser's features, after Zhang & Nivre (2011).

`s0.t` is the tag on top of the stack and `b0.w` the word at the front of the buffer; `s0l` and `s0ll`
are its outermost left dependents, `s0-` and `s0+` its neighbours. Relations are given after the
tree is built, so the tags of dependents stand where that paper uses their labels.
"""

import itertools

import numpy as np
from jaxtyping import Int, UInt

from gpuperm.corpus.treebank import Trees
from gpuperm.kernels.cpu.transitions import COUNTS, PLACES
from gpuperm.parsing.lexicon import ATTRIBUTES, Lexicon
from gpuperm.tagging.classifier import Templates, neighbour

_TAGS = """
s0.t; b0.t; b1.t; b2.t; s0.t s0.headed; s0.t b0.t; s0.t b0.t s0.headed; b0.t b1.t; b0.t b1.t b2.t; s0.t b0.t b1.t;
s0.t b0.t b1.t b2.t; b0.t b1.t b2.t b3.t; s1.t s0.headed; s1.t s0.t s0.headed; s1.t s0.t b0.t s0.headed;
s1.t b0.t s0.headed; s1.t s0.t b0.t b1.t; s2.t s1.t s0.t s0.headed; s2.t s1.t s0.t b0.t; s1.t s1.headed s0.t b0.t;
s0.t s0l.t b0.t; s0.t s0r.t b0.t; s0.t b0.t b0l.t; s0.t s0l.t b0.t b0l.t; s0l.t; s0r.t; b0l.t;
s0.t s0l.t s0ll.t; s0.t s0r.t s0rr.t; b0.t b0l.t b0ll.t; s0.t distance; b0.t distance; s0.t b0.t distance;
s0.t s0.lefts; s0.t s0.rights; b0.t b0.lefts; s0.t s0.ltags; s0.t s0.rtags; b0.t b0.ltags;
s0.t b0.t b0.ltags; s0.t b0.t s0.ltags; s0.t b0.t s0.rtags; b0.t b0l.t b1.t;
s0-.t s0.t b0.t; s0.t s0+.t b0.t; s0.t b0-.t b0.t
"""
# The paper's Table 1, which clusters expand, and then its Table 2.
_WORDS = """
s0.w s0.t; s0.w; b0.w b0.t; b0.w; b1.w b1.t; b1.w; b2.w b2.t; b2.w; s0.w s0.t b0.w b0.t; s0.w s0.t b0.w;
s0.w b0.w b0.t; s0.w s0.t b0.t; s0.t b0.w b0.t; s0.w b0.w
"""
_TAGS_FOR_CLUSTERS = """
s0.t; b0.t; s0.t b0.t; b0.t b1.t; b0.t b1.t b2.t; s0.t b0.t b1.t; s1.t s0.t b0.t; s0.t s0l.t b0.t;
s0.t s0r.t b0.t; s0.t b0.t b0l.t
"""
_MORE_WORDS = """
s0.w distance; b0.w distance; s0.w b0.w distance; s0.w s0.rights; s0.w s0.lefts; b0.w b0.lefts; s1.w s0.headed;
s0l.w; s0r.w; b0l.w; s0ll.w; s0rr.w; b0ll.w; s0.w s0.ltags; s0.w s0.rtags; b0.w b0.ltags;
s0.t b0.t b0l.w; s0.t s0l.w b0.t; s0.t s0r.w b0.t; s0.t b0.t b1.w
"""
_ATOMS = ("", *COUNTS, *(f"{place}.{attribute}" for attribute in ATTRIBUTES for place in PLACES))


def _listed(text: str) -> list[str]:
    return [template.strip() for template in text.split(";")]


def _with_clusters(kind: str) -> list[str]:
    """Whole clusters stand in for the words at s0 and b0, and their prefixes for the tags."""
    found = [template.replace("0.w", f"0.{kind}") for template in _listed(_WORDS) if "0.w" in template]
    for template, (on_stack, in_buffer) in itertools.product(
        _listed(_TAGS_FOR_CLUSTERS), itertools.product((4, 6), repeat=2)
    ):
        found.append(template.replace("s0.t", f"s0.{kind}{on_stack}").replace("b0.t", f"b0.{kind}{in_buffer}"))
    return list(dict.fromkeys(found))


def transition_templates(lexicon: Lexicon | None) -> list[str]:
    templates = _listed(_TAGS)
    if lexicon is not None:
        templates += (_listed(_WORDS) + _listed(_MORE_WORDS)) * lexicon.words
        templates += _with_clusters("c") * bool(lexicon.cross_lingual)
        templates += _with_clusters("m") * bool(lexicon.monolingual)
    return templates


def compiled(templates: list[str], attributes: int) -> UInt[np.ndarray, "templates 4"]:
    """Unsigned, which spares the kernels a test for negative indices."""
    atoms = _ATOMS[: 1 + len(COUNTS) + attributes * len(PLACES)]
    indices = [[atoms.index(atom) for atom in [*template.split(), "", "", ""][:4]] for template in templates]
    return np.array(indices, dtype=np.uint32)


def label_templates(trees: Trees, words: Int[np.ndarray, "words attributes"], lexicon: Lexicon | None) -> Templates:
    """What the labeller sees of each arc of a finished tree."""
    text, parents = trees.text, trees.parents
    index, attached, tag = np.arange(text.words), parents >= 0, words[:, 0]

    def of(values: Int[np.ndarray, " words"], others: Int[np.ndarray, " words"]) -> Int[np.ndarray, " words"]:
        return np.where((others >= 0) & (others < text.words), values[others % text.words], 0)

    first, last, children = np.full(text.words, text.words), np.full(text.words, -1), np.zeros_like(tag)
    np.minimum.at(first, parents[attached], index[attached])
    np.maximum.at(last, parents[attached], index[attached])
    np.bitwise_or.at(children, parents[attached], 1 << tag[attached] % 31)
    by_parent = np.argsort(parents, kind="stable")
    same = parents[by_parent[1:]] == parents[by_parent[:-1]]
    older, younger = np.full((2, text.words), -1)
    older[by_parent[1:][same]], younger[by_parent[:-1][same]] = by_parent[:-1][same], by_parent[1:][same]

    head, side = of(tag, parents), trees.precedes_head.astype(np.int64)
    arc = (tag * 256 + head) * 2 + side
    templates: list[tuple[np.ndarray, ...]] = [
        (arc,), (tag,), (tag, head), (tag, side), (tag, head, children), (tag, children), (arc, children),
        (arc, np.minimum(abs(parents - index), 5)), (arc, of(tag, first)), (arc, of(tag, last)),
        (arc, of(tag, older)), (arc, of(tag, younger)), (arc, of(tag, older), of(tag, younger)),
        (arc, of(head, parents)), (arc, of(children, parents)),
        (arc, neighbour(tag, text, -1)), (arc, neighbour(tag, text, 1)),
    ]  # fmt: skip
    if lexicon is not None:
        used = (lexicon.words, lexicon.cross_lingual, lexicon.monolingual)
        for attribute in itertools.compress("wcm", used):
            word = words[:, ATTRIBUTES.index(attribute)]
            templates += [
                (word, tag),
                (word, arc),
                (of(word, parents), arc),
                (of(word, first), arc),
                (of(word, last), arc),
            ]
    return templates
