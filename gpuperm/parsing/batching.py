"""Dividing a text into the batches that a network reads."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import torch
from jaxtyping import Int

from gpuperm.base.devices import in_chunks, side_by_side
from gpuperm.corpus.treebank import TaggedText

Rows = Int[np.ndarray, "batch words"]
"""The indices of the words of some sentences of one length."""
Group = Sequence[Rows]
"""Sentences that are read together, the shortest first."""
Read = TypeVar("Read")
_TOO_LONG = "the length of the longest sentence"
# From this many sentences on, an LSTM takes no longer for a word than it does in a larger batch.
_ENOUGH_SENTENCES = 32


def by_length(text: TaggedText, sentences: Int[np.ndarray, " chosen"]) -> list[Rows]:
    starts, lengths = text.offsets[sentences], text.lengths[sentences]
    return [starts[lengths == length, None] + np.arange(length) for length in np.unique(lengths)]


def batches(text: TaggedText, words: int) -> list[Rows]:
    """For training: about `words` words each."""
    parts = by_length(text, np.arange(len(text)))
    return [own for rows in parts for own in np.array_split(rows, min(len(rows), -(-rows.size // words)))]


def _sentences_in_groups(text: TaggedText, words: int) -> list[Int[np.ndarray, " chosen"]]:
    """A common length stays apart, since torch has a faster LSTM for that on some processors."""
    order, found = np.argsort(text.lengths, kind="stable"), []
    lengths = text.lengths[order]
    kinds = lengths * (np.bincount(lengths)[lengths] >= _ENOUGH_SENTENCES)
    for kind in np.unique(kinds):
        before = np.cumsum(own := lengths[kinds == kind]) - own
        part = before * -(-own.sum() // words) // own.sum()
        found += np.split(order[kinds == kind], np.flatnonzero(np.diff(part)) + 1)
    return found


def in_groups(text: TaggedText, words: int, work: Callable[[Group], None], device: torch.device | str) -> None:
    """A group that does not fit in memory is halved, so `work` must be safe to repeat, and to run in threads."""

    @torch.no_grad()
    def on_group(sentences: Int[np.ndarray, " chosen"]) -> None:
        count = len(sentences)
        in_chunks(lambda part: work(by_length(text, sentences[part])), count, size=count, lower=_TOO_LONG)

    if torch.device(device).type == "cpu":
        side_by_side(on_group, _sentences_in_groups(text, words), always=True)
    else:
        for sentences in _sentences_in_groups(text, words):
            on_group(sentences)


def in_batches(
    text: TaggedText,
    words: int,
    read: Callable[[Group], Iterable[Read]],
    work: Callable[[Rows, Read], None],
    device: torch.device | str,
) -> None:
    """A network can `read` sentences of several lengths at once. The `work` on its results takes a length at a time."""

    def on_group(group: Group) -> None:
        for rows, found in zip(group, read(group), strict=True):
            work(rows, found)

    in_groups(text, words, on_group, device)


def words_in(group: Group) -> Int[np.ndarray, " words"]:
    return np.concatenate([rows.ravel() for rows in group])
