"""Words and their parts by their hashes, with universal tags. Stored models hold these keys."""

from functools import lru_cache

import numpy as np
from jaxtyping import Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.treebank import TaggedText, intern

TAGS = tuple(sorted(UNIVERSAL))
CLASSES = len(TAGS) + 1
"""The last is the sentence's edge, or the root."""


def tags_of(text: TaggedText) -> Int[np.ndarray, " words"]:
    tags = text.tags_in(TAGS)
    return np.where(tags < 0, TAGS.index("X"), tags)


def keys_of(text: TaggedText) -> tuple[Int[np.ndarray, " words"], Int[np.ndarray, "3 kinds"]]:
    """Each word's kind (its form and tag), and the keys of each kind's ending, beginning and whole form."""
    ids, forms = intern(text.forms.tolist())
    distinct, kinds = np.unique(ids * CLASSES + tags_of(text), return_inverse=True)
    hashes = np.frombuffer(b"".join(map(_hashed_levels, forms)), np.int64).reshape(-1, 3) * 3 + np.arange(3)
    return kinds, hashes.T[:, distinct // CLASSES] * CLASSES + distinct % CLASSES


@lru_cache(maxsize=2**16)
def _hashed_levels(form: str) -> bytes:
    """Tagging and parsing a text ask for each of its forms seven times."""
    lower = form.lower()
    return string_ids([lower[-2:], lower[:2], lower]).tobytes()
