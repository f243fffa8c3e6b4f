"""Which sentences would teach the parser most for each word that has to be annotated."""

import heapq
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from gpuperm.corpus.identity import keys_by_spelling, unseen
from gpuperm.corpus.treebank import TaggedText
from gpuperm.evaluation.calibration import Chances
from gpuperm.parsing.universal.counts import keys_of

_OPENING_COST = 2
"""Of any sentence, in words."""
_DOUBT, _COVER = 1, 1


def most_useful(text: TaggedText, chances: Chances | None, done: Bool[np.ndarray, " sentences"]) -> Iterator[int]:
    """Best first. A sentence is worth the doubt about its words, endings and tag contexts throughout the text.

    Each of those counts for less every time that it has been annotated or chosen.
    """
    kinds, keys = keys_of(text)
    tags, edge = text.tags + 1, len(text.tagset) + 1
    before, after = np.roll(tags, 1) * (text.positions > 0), np.roll(tags * (text.positions > 0), -1)
    traits = np.column_stack([*keys[::2, kinds], -1 - ((before * edge + tags) * edge + after)])
    traits = np.unique(traits, return_inverse=True)[1].reshape(traits.shape)
    doubt = np.ones(text.words) if chances is None or not _DOUBT else 1 - chances
    times = np.bincount(traits.ravel())
    stakes = np.log1p(times) if _COVER else np.ones(len(times))
    met = np.bincount(traits[done[text.sentence_of]].ravel(), minlength=len(times))

    def own(sentence: int) -> np.ndarray:
        return traits[text.offsets[sentence] : text.offsets[sentence + 1]]

    def cost(sentence: int) -> float:
        worth = (stakes[own(sentence)] / (1 + _COVER * met[own(sentence)])).sum(1)
        return -float(worth @ doubt[text.offsets[sentence] : text.offsets[sentence + 1]]) / (len(worth) + _OPENING_COST)

    sentences = keys_by_spelling(text)
    waiting = [(cost(sentence), sentence) for sentence in unseen(sentences, sentences[done]).tolist()]
    heapq.heapify(waiting)
    while waiting:
        # Worth only falls, so a sentence that still leads when it is reckoned again is the best.
        old, sentence = heapq.heappop(waiting)
        if (new := cost(sentence)) > old:
            heapq.heappush(waiting, (new, sentence))
            continue
        np.add.at(met, own(sentence), 1)
        yield sentence
