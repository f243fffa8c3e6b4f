"""The words, word parts, lemmas and features that a user's own trees can teach about. They are kept as hashes."""

import numpy as np
from jaxtyping import Int

from gpuperm.base.hashing import ABSENT, string_ids
from gpuperm.corpus.treebank import TaggedText, intern
from gpuperm.parsing.universal.counts import Keys

_MOST_ENTRIES = 20_000
_MOST_PARTS = 20


def parts_of(text: TaggedText) -> tuple[Int[np.ndarray, " words"], Int[np.ndarray, "kinds parts"]]:
    """Each word's row, and the rows, which are filled up with ABSENT."""
    tags = np.array(text.tagset, dtype=object)[text.tags]
    columns = [["_"] * text.words if own is None else own.tolist() for own in (text.forms, tags, text.lemmas, text.feats)]
    kinds, words = intern(list(map("\t".join, zip(*columns, strict=True))))
    rows = [_parts(*word.split("\t"))[:_MOST_PARTS] for word in words]
    width = max(map(len, rows))
    return kinds, string_ids(part for row in rows for part in [*row, *[None] * (width - len(row))]).reshape(-1, width)


def _parts(form: str, tag: str, lemma: str, feats: str) -> list[str]:
    form, parts = form.lower(), []
    if form != "_":
        parts += [f"={form}", *(f"-{form[-size:]}" for size in (1, 2, 3, 4) if size < len(form))]
        parts += [f"+{form[:size]}" for size in (2, 3) if size < len(form)]
    parts += [f"|{feature}" for feature in feats.split("|") if feature != "_"]
    # The beginning of a word stands in for a missing lemma.
    return [f"*{form[:5] if lemma == '_' else lemma.lower()}", *(f"{part} {tag}" for part in parts)]


def vocabulary_of(text: TaggedText) -> Keys:
    kinds, parts = parts_of(text)
    keys, times = np.unique(parts[kinds], return_counts=True)
    return np.union1d(keys[np.argsort(-times, kind="stable")[:_MOST_ENTRIES]], [ABSENT])
