"""What a person has annotated so far: reading it off the lines, and filling in around it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from gpuperm.base import limits
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.corpus.formats.conll import (
    DEPREL,
    DEPS,
    HEAD,
    MISC,
    NUMERALS,
    column_of,
    is_graph,
    with_columns,
    word_rows,
)
from gpuperm.corpus.identity import keys_by_spelling
from gpuperm.corpus.structure import unrooted
from gpuperm.corpus.treebank import NO_HEAD, Document, Treebank, Trees, indices_in, intern

_SENTENCE_ID = re.compile(r"^#[ \t]*sent_id[ \t]*=[ \t]*(\S.*)", re.MULTILINE)
_CONFIDENCE, _BESIDE_THEIRS = "Confidence=", "ParserConfidence="
_PROBABILITY = re.compile(_CONFIDENCE + r"(0\.\d\d|1\.00)")
Text = TypeVar("Text", bound=Document)


def sentence_id(block: str) -> str | None:
    return found[1] if (found := _SENTENCE_ID.search(block)) else None


def with_unique_ids(document: Text, *, adding: bool = True) -> Text:
    """Editors refuse a sentence whose id is taken or, with `adding`, missing. It gets one from its place."""
    names, blocks, seen = list(map(sentence_id, document.blocks)), list(document.blocks), set[str]()
    taken = set(names)
    for at, name in enumerate(names):
        if name in seen or (name is None and adding):
            new = f"{name}-{at + 1}" if name else str(at + 1)
            while new in taken:
                new += "x"
            taken.add(new)
            blocks[at] = _with_id(blocks[at], new)
        seen.add(name or "")
    return replace(document, blocks=blocks)


def with_lasting_ids(document: Document) -> Document:
    """Numbers that only count a file's sentences come back in the next file. These ids add its name and a checksum."""
    if any(sentence_id(block) not in (None, str(at)) for at, block in enumerate(document.blocks, 1)):
        return document
    stem = re.sub(r"\W+", "-", Path(document.name).name.lstrip(".").partition(".")[0])
    marked = enumerate(zip(document.blocks, keys_by_spelling(document.text).tolist(), strict=True), 1)
    return replace(document, blocks=[_with_id(block, f"{stem}-{at}-{key % 16**4:04x}") for at, (block, key) in marked])


def _with_id(block: str, name: str) -> str:
    old = _SENTENCE_ID.search(block)
    found = old or re.search(r"^(?!#\s*(global\.|new))", block, re.MULTILINE)
    assert found
    return block[: found.start()] + f"# sent_id = {name}" + "\n" * (old is None) + block[found.end() :]


def written_trees(document: Document) -> Trees:
    """The heads and relations as they stand, whether or not trees can hold them."""
    heads = indices_in(column_of(document.blocks, HEAD), ("_", *NUMERALS)) - 1
    trees = Trees(document.text, heads, *intern(column_of(document.blocks, DEPREL)))
    return replace(trees, heads=np.where(trees.related("root", "ROOT") & ~trees.attached, 0, heads))


def given_trees(document: Document, *, skip_invalid: bool, before: int = 0) -> Treebank:
    """The heads and relations as written, if trees can hold them. `before` counts the file's earlier sentences."""
    faults = obstacles(trees := written_trees(document))
    for sentence, cause in faults.items():
        name = sentence_id(document.blocks[sentence]) or before + sentence + 1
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
    """None only takes out those of an earlier parse. Beside a person's own, the parser's goes under another key."""
    blocks = list(document.blocks)
    for at, start in enumerate(document.text.offsets[:-1].tolist()):
        if chances is not None or _CONFIDENCE in blocks[at]:
            cells = []
            for word, items in enumerate(_without_confidence(word_rows(blocks[at])), start):
                key = _BESIDE_THEIRS if any(item.startswith(_CONFIDENCE) for item in items) else _CONFIDENCE
                items += [] if chances is None else [f"{key}{chances[word]:.2f}"]
                cells.append("|".join(items) or "_")
            blocks[at] = with_columns(blocks[at], {MISC: cells})
    return replace(document, blocks=blocks)


def _without_confidence(rows: list[list[str]]) -> Iterator[list[str]]:
    """Each word's items of MISC. The parser's confidence has two decimals, and is on every word of its sentence."""
    parsed = all(_CONFIDENCE in row[MISC] for row in rows)
    for row in rows:
        items = [item for item in row[MISC].split("|") if item != "_"]
        if any(item.startswith(_BESIDE_THEIRS) for item in items):
            yield [item for item in items if not item.startswith(_BESIDE_THEIRS)]
        else:
            yield [item for item in items if not (parsed and _PROBABILITY.fullmatch(item))]
