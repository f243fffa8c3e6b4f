"""Changing the tags of a text: to those that a parser knows, or to wrong ones."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gpuperm.corpus.treebank import TaggedText

NOMINAL = ("NOUN", "PROPN", "PRON")
# What a treebank that lacks a universal tag most likely calls those words.
_STAND_INS = {
    "PROPN": ("NOUN",),
    "AUX": ("VERB",),
    "DET": ("PRON", "ADJ"),
    "SCONJ": ("ADP", "CCONJ"),
    "CCONJ": ("SCONJ",),
    "PART": ("ADV",),
    "INTJ": ("ADV",),
    "NUM": ("ADJ",),
    "SYM": ("X", "NOUN"),
    "X": ("NOUN",),
}


def stand_in(tag: str, known: Collection[str]) -> str:
    return next((choice for choice in (tag, *_STAND_INS.get(tag, ())) if choice in known), tag)


def with_known_tags(text: TaggedText, known: Sequence[str]) -> TaggedText:
    """Universal tags that `known` lacks become their nearest kin in it."""
    return text.retagged([stand_in(tag, known) for tag in text.tagset])


def with_noise(text: TaggedText, share: float, generator: np.random.Generator) -> TaggedText:
    """A share of the words get a wrong tag, drawn by the tags' frequencies."""
    tags = text.tags.copy()
    pending = np.flatnonzero(generator.random(text.words) < share) if len(text.tagset) > 1 else tags[:0]
    while len(pending):
        tags[pending] = generator.choice(text.tags, len(pending))
        pending = pending[tags[pending] == text.tags[pending]]
    return replace(text, tags=tags)
