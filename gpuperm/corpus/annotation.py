"""What a person has annotated so far: reading it off the lines, and filling in around it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from gpuperm.base import limits
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.corpus.formats.conll import DEPREL, DEPS, HEAD, MISC, NUMERALS, column_of, is_graph, with_columns, word_rows
from gpuperm.corpus.structure import unrooted
from gpuperm.corpus.treebank import NO_HEAD, Document, Treebank, Trees, indices_in, intern

_SENTENCE_ID = re.compile(r"^#\s*sent_id\s*=\s*(\S+)", re.MULTILINE)


def sentence_name(block: str, number: int) -> str:
    return found[1] if (found := _SENTENCE_ID.search(block)) else str(number)


def given_trees(document: Document, *, skip_invalid: bool, before: int = 0) -> Treebank:
    """The heads and relations as written, if trees can hold them. `before` counts the file's earlier sentences."""
    heads = indices_in(column_of(document.blocks, HEAD), ("_", *NUMERALS)) - 1
    trees = Trees(document.text, heads, *intern(column_of(document.blocks, DEPREL)))
    trees = replace(trees, heads=np.where(trees.related("root", "ROOT") & ~trees.attached, 0, heads))
    faults = obstacles(trees)
    for sentence, cause in faults.items():
        name = sentence_name(document.blocks[sentence], before + sentence + 1)
        remedy = "Correct it, or write _ where you are not sure. --skip-invalid leaves such sentences out."
        fault = InputError(f"no tree can hold what is given of sentence {name}: {cause}.", remedy, file=document.name)
        if not skip_invalid:
            raise fault
        log.warning("left out a sentence: %s", str(fault).split("\n")[0])
    kept = np.setdiff1d(np.arange(len(trees)), np.array(list(faults), dtype=np.int64))
    trees = trees.select(kept)
    return Treebank(document.name, trees.text, [document.blocks[at] for at in kept], trees)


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


def filled_text(document: Document, trees: Trees) -> Iterator[str]:
    """The document with `trees` wherever it has a gap. A begun enhanced graph gets the same arcs in its gaps."""
    heads, relations = trees.heads.astype(str), np.array(trees.relation_names, dtype=object)[trees.relations]
    for block, (start, end) in zip(document.blocks, pairwise(trees.text.offsets.tolist()), strict=True):
        rows, new = word_rows(block), {HEAD: heads[start:end], DEPREL: relations[start:end]}
        if is_graph(rows) and any(row[DEPS] != "_" for row in rows):
            new[DEPS] = new[HEAD].astype(object) + ":" + new[DEPREL]
        filled = {
            column: [value if row[column] == "_" else row[column] for row, value in zip(rows, values, strict=True)]
            for column, values in new.items()
        }
        yield with_columns(block, filled) + "\n\n"


def with_confidence(document: Document, chances: Float[np.ndarray, " words"] | None) -> Document:
    """None only takes out those of an earlier parse."""
    blocks = list(document.blocks)
    for at, start in enumerate(document.text.offsets[:-1].tolist()):
        if chances is not None or "Confidence=" in blocks[at]:
            cells = []
            for word, row in enumerate(word_rows(blocks[at]), start):
                items = [item for item in row[MISC].split("|") if item != "_" and not item.startswith("Confidence=")]
                items += [] if chances is None else [f"Confidence={chances[word]:.2f}"]
                cells.append("|".join(items) or "_")
            blocks[at] = with_columns(blocks[at], {MISC: cells})
    return replace(document, blocks=blocks)
