"""The heads and relations that a person has given so far, and whether trees can hold them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpuperm.base import limits
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.corpus.blocks import DEPREL, HEAD, NUMERALS, column_of
from gpuperm.corpus.sentence_ids import sentence_id
from gpuperm.corpus.structure import unrooted
from gpuperm.corpus.treebank import NO_HEAD, Document, TaggedText, Treebank, Trees, indices_in, intern, part_of


def written_trees(text: TaggedText, heads: Sequence[str], relations: Sequence[str]) -> Trees:
    """From the cells as they stand, whether or not trees can hold them."""
    trees = Trees(text, indices_in(heads, ("_", *NUMERALS)) - 1, *intern(relations))
    return replace(trees, heads=np.where(trees.related("root", "ROOT") & ~trees.attached, 0, trees.heads))


def trees_in(document: Document) -> Trees:
    return written_trees(document.text, column_of(document.blocks, HEAD), column_of(document.blocks, DEPREL))


def given_trees(document: Document, *, skip_invalid: bool, before: int = 0) -> Treebank:
    """`before` counts the file's earlier sentences."""
    trees, blocks = trees_in(document), document.blocks
    kept = completable(trees, document.name, lambda at: sentence_id(blocks[at]) or before + at + 1, skip_invalid)
    return part_of(Treebank(document.name, document.text, blocks, trees), kept)


def completable(given: Trees, file: str, name_of: Callable[[int], object], skip_invalid: bool) -> np.ndarray:
    """The sentences that a tree can hold. Any other is an error, or with `skip_invalid` gets a warning."""
    for sentence, cause in (faults := obstacles(given)).items():
        remedy = "Correct it, or write _ where you are not sure. --skip-invalid leaves such sentences out."
        fault = InputError(
            f"no tree can hold what is given of sentence {name_of(sentence)}: {cause}.", remedy, file=file
        )
        if not skip_invalid:
            raise fault
        log.warning("left out a sentence: %s", str(fault).split("\n")[0])
    return np.setdiff1d(np.arange(len(given)), np.array(list(faults), dtype=np.int64))


def obstacles(given: Trees) -> dict[int, str]:
    """The sentences that cannot be completed, in order, and why."""
    text = given.text
    stray = (given.heads < NO_HEAD) | (given.heads > text.lengths[text.sentence_of])
    given = replace(given, heads=np.where(stray, NO_HEAD, given.heads))
    roots, open_to_root = (
        np.bincount(text.sentence_of[words], minlength=len(text))[text.sentence_of]
        for words in (given.heads == 0, ~given.attached & given.related("_"))
    )
    found: dict[int, str] = {}
    for words, cause in (
        (stray, "the head of word {} is not a word of the sentence"),
        (unrooted(given.parents, limits.SENTENCE_WORDS), "the heads above word {} run in a circle"),
        ((given.heads == 0) & (roots > 1), "word {} is one of several roots"),
        (roots + open_to_root == 0, "every word has a head or a relation to one, so none can be the root"),
    ):
        for word in np.flatnonzero(words).tolist():
            found.setdefault(int(text.sentence_of[word]), cause.format(text.positions[word] + 1))
    return dict(sorted(found.items()))
