"""Tag trigram models. The last index stands for the sentence boundary."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from gpuperm.corpus.treebank import TaggedText

Table = Float[np.ndarray, "tags tags tags"]


def _trigrams(text: TaggedText, tagset: Sequence[str]) -> Int[np.ndarray, "3 words+sentences"]:
    """Each word and each sentence end, with the two tags before it."""
    boundary = len(tagset)
    tags = np.insert(text.tags_in(tagset), text.offsets[1:], boundary)
    previous = np.roll(tags, 1)
    return np.stack([np.where(previous == boundary, boundary, np.roll(tags, 2)), previous, tags])


def count_trigrams(text: TaggedText, tagset: Sequence[str]) -> Table:
    shape = (len(tagset) + 1,) * 3
    return (
        np.bincount(np.ravel_multi_index(tuple(_trigrams(text, tagset)), shape), minlength=shape[0] ** 3)
        .reshape(shape)
        .astype(float)
    )


class TrigramModel:
    """Witten-Bell interpolation, down to the uniform distribution. It can also score `more_tags`."""

    def __init__(self, text: TaggedText, more_tags: Sequence[str]) -> None:
        self.tagset = sorted({*text.tagset, *more_tags})
        trigrams = count_trigrams(text, self.tagset)
        probabilities = np.full(len(trigrams), 1 / len(trigrams))
        for counts in (trigrams.sum((0, 1)), trigrams.sum(0), trigrams):
            kinds = np.maximum((counts > 0).sum(-1, keepdims=True), 1)
            probabilities = (counts + kinds * probabilities) / (counts.sum(-1, keepdims=True) + kinds)
        self.log_probabilities: Table = np.log(probabilities)

    def log_likelihoods(self, text: TaggedText) -> Float[np.ndarray, " sentences"]:
        scores = self.log_probabilities[tuple(_trigrams(text, self.tagset))]
        return np.add.reduceat(scores, text.offsets[:-1] + np.arange(len(text)))

    def perplexities(self, text: TaggedText) -> Float[np.ndarray, " sentences"]:
        return np.exp(-self.log_likelihoods(text) / (text.lengths + 1))


def kl_cpos3(source: TaggedText, target: TaggedText) -> float:
    """Rosa & Žabokrtský (2015): KL(target ‖ source) over trigram frequencies. An unseen trigram counts once."""
    tagset = sorted({*source.tagset, *target.tagset})
    ours, theirs = count_trigrams(source, tagset), count_trigrams(target, tagset)
    seen = theirs > 0
    ours[seen & (ours == 0)] = 1
    wanted = theirs[seen] / theirs.sum()
    return float(wanted @ np.log(wanted * ours.sum() / ours[seen]))
