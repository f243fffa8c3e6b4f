"""Counting events by word and by word part. Those are known only by their hashes."""

import numpy as np
from jaxtyping import Float, Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.treebank import TaggedText, intern

TAGS = tuple(sorted(UNIVERSAL))
CLASSES = len(TAGS) + 1
"""The last is the sentence's edge, or the root."""
# Each level is smoothed towards the one before by this many pseudo-counts.
TAG_PRIOR, AFFIX_PRIOR, WORD_PRIOR = 10, 8, 4
Keys = Int[np.ndarray, " keys"]
"""In ascending order. The first has no counts, and stands for what was never seen."""
Table = Int[np.ndarray, "keys events"]


def tags_of(text: TaggedText) -> Int[np.ndarray, " words"]:
    tags = text.tags_in(TAGS)
    return np.where(tags < 0, TAGS.index("X"), tags)


def keys_of(text: TaggedText) -> tuple[Int[np.ndarray, " words"], Int[np.ndarray, "3 kinds"]]:
    """Each word's kind (its form and tag), and the keys of each kind's ending, beginning and whole form."""
    ids, forms = intern(text.forms.tolist())
    distinct, kinds = np.unique(ids * CLASSES + tags_of(text), return_inverse=True)
    lower, parts = [form.lower() for form in forms], (slice(-2, None), slice(2), slice(None))
    hashes = np.stack([string_ids(form[part] for form in lower) * 3 + level for level, part in enumerate(parts)])
    return kinds, hashes[:, distinct // CLASSES] * CLASSES + distinct % CLASSES


def tallied(keys: Keys, table: Table, text: TaggedText, *events: Int[np.ndarray, " words"]) -> tuple[Keys, Table]:
    """With each word's events added under its three keys."""
    kinds, own = keys_of(text)
    merged, index = np.unique(np.concatenate([keys, own.ravel()]), return_inverse=True)
    counts = np.zeros((len(merged), table.shape[1]), np.int32)
    counts[index[: len(keys)]] = table
    rows = index[len(keys) :].reshape(own.shape)[:, kinds]
    for event in events:
        np.add.at(counts.reshape(-1), rows * table.shape[1] + event, np.int32(1))
    return merged, counts


def rows_in(keys: Keys, wanted: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, 0)


def smoothed(counts: np.ndarray, prior: np.ndarray | float, weight: float) -> Float[np.ndarray, "*shape events"]:
    return (counts + weight * prior) / (counts.sum(-1, keepdims=True) + weight)
