"""Knowing a sentence again in another file."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.treebank import TaggedText

Keys = Int[np.ndarray, " sentences"]


def spelling(words: Iterable[str]) -> str:
    """What stays the same however a sentence is tokenised."""
    return "".join("".join(words).lower().split())


def keys_by_spelling(text: TaggedText) -> Keys:
    """These outlive corrections to tags and word boundaries. A text without words goes by its tags."""
    words = text.forms if text.has_forms else np.array(text.tagset, dtype=object)[text.tags]
    return _hashed(list(map(spelling, _by_sentence(words.tolist(), text))))


def keys_by_tagged_words(text: TaggedText) -> Keys:
    words = text.forms + np.array([f"\t{tag}" for tag in text.tagset], dtype=object)[text.tags]
    return _hashed(list(map("\n".join, _by_sentence(words.tolist(), text))))


def unseen(keys: Keys, seen: Keys) -> Int[np.ndarray, " chosen"]:
    """The first sentence with each new key. They come in the order of the keys, which is as good as random."""
    distinct, first = np.unique(keys, return_index=True)
    return first[~np.isin(distinct, seen)]


def _by_sentence(words: list[str], text: TaggedText) -> Iterable[list[str]]:
    return (words[start:end] for start, end in pairwise(text.offsets.tolist()))


def _hashed(sentences: Sequence[str]) -> Keys:
    return string_ids(sentences) << 30 ^ string_ids(sentence[::-1] for sentence in sentences)
