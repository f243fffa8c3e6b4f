"""Orders that are ruled out. The source's own order is always allowed, so some order always is."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from gpuperm.corpus.treebank import Trees, indices_in, intern, offsets_of
from gpuperm.order.phrases import Phrases

Flags = Bool[np.ndarray, " members"]
Pairs = Bool[np.ndarray, "nodes places places"]
_STRAIGHT_QUOTES = {'"', "'", "``", "''", "`"}


def coordinators(trees: Trees) -> Bool[np.ndarray, " words"]:
    """Conjunctions attached the UD 1 way: to the first conjunct, and followed by a later one."""
    index, conjuncts = np.arange(trees.text.words), trees.related("conj") & (trees.parents >= 0)
    last_conjunct = np.full(trees.text.words + 1, -1)
    np.maximum.at(last_conjunct, trees.parents[conjuncts], index[conjuncts])
    return trees.related("cc") & ~trees.precedes_head & (index < last_conjunct[trees.parents])


def chained(trees: Trees, relations: Sequence[str]) -> Bool[np.ndarray, " words"]:
    """The words that keep their side of the head and their order among themselves."""
    return trees.related(*relations) | (coordinators(trees) & ("conj" in relations))


def _brackets(trees: Trees) -> tuple[Bool[np.ndarray, " words"], Bool[np.ndarray, " words"]]:
    """The brackets and quotation marks, and those of them that can only close."""
    marks = np.flatnonzero(trees.text.tagged("PUNCT"))
    ids, forms = intern(trees.text.forms[marks].tolist())
    kinds = [unicodedata.category(form) if len(form) == 1 else "Pi" * (form in ("-LRB-", "-RRB-")) for form in forms]
    kinds = ["Pi" if form in _STRAIGHT_QUOTES else kind for form, kind in zip(forms, kinds, strict=True)]
    kind = np.full(trees.text.words, -1)
    kind[marks] = indices_in(kinds, ["Pe", "Ps", "Pi", "Pf"])[ids]
    return kind >= 0, kind == 0


@dataclass(frozen=True)
class Constraints:
    chained: Flags
    mark: Flags
    final: Flags
    """Punctuation that ends the sentence."""
    half_open: Flags
    """Holds a bracket whose partner is outside it."""
    lone_bracket: Flags
    closing: Flags

    @classmethod
    def of(cls, phrases: Phrases, relations: Sequence[str]) -> "Constraints":
        trees, text = phrases.trees, phrases.trees.text
        mark, (bracket, closing) = text.tagged("PUNCT"), _brackets(trees)
        words_before = offsets_of(~mark)
        final = mark & (words_before[:-1] == words_before[text.offsets[text.sentence_of + 1]])
        paired = bracket & (np.bincount(text.sentence_of[bracket], minlength=len(text)) % 2 == 0)[text.sentence_of]
        single = phrases.widths == 1
        lone_bracket = bracket[phrases.word] & single

        def any_word(flags: Bool[np.ndarray, " words"]) -> Flags:
            """A glued run takes on the constraints of all its members."""
            own = flags[phrases.word]
            by_phrase = np.bincount(phrases.phrase[own], minlength=len(phrases)) > 0
            is_run = phrases.unit >= phrases.words + len(phrases.heads)
            return own | (is_run & by_phrase[np.maximum(phrases.unit - phrases.words, 0)])

        return cls(
            chained=any_word(chained(trees, relations)) | phrases.is_head,
            mark=any_word(mark),
            final=any_word(final),
            half_open=(phrases.totals(paired) % 2 == 1) | lone_bracket,
            lone_bracket=lone_bracket,
            closing=closing[phrases.word],
        )

    def forbidden(self, members: Int[np.ndarray, "nodes places"]) -> tuple[Pairs, Pairs]:
        """Whether member i may not precede member j, and whether it may not directly precede it."""
        half_open, chain, mark = self.half_open[members], self.chained[members], self.mark[members]
        opened = np.cumsum(half_open, axis=1)
        opening, closing = half_open & (opened == 1), half_open & (opened == 2)
        # A pair of sibling brackets moves as one block. Any other bracket keeps everything on its side.
        is_block = (opened[:, -1] == 2) & ~(half_open & ~self.lone_bracket[members]).any(1)
        is_block = (is_block & ~(opening & self.closing[members]).any(1))[:, None]
        pinned = self.final[members] | (half_open & ~is_block)
        block, frame = is_block & ((opened == 1) | closing), is_block & half_open

        def both(first: np.ndarray, second: np.ndarray) -> Pairs:
            return first[:, :, None] & second[:, None, :]

        keeps_order = both(chain, chain) | both(mark, mark) | both(block, frame) | both(frame, block)
        keeps_order |= pinned[:, :, None] | pinned[:, None, :]
        backwards = np.tri(members.shape[1], k=-1, dtype=bool)
        return keeps_order & backwards, both(~block, block & ~opening) | both(block & ~closing, ~block)
