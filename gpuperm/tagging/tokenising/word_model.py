"""How likely some words are to make up one token: a hidden Markov model over the sample's tags.

The CRF scores each cut by the letters around it. This scores the words that the cuts would leave.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from gpuperm.corpus.treebank import intern

Analysis = Sequence[Sequence[str]]
"""A token's words, each with its tag."""
ByTag = Float[np.ndarray, " tags"]
_EDGE = "\n"
_UNSEEN_LETTER, _TINY = 0.02, 1e-300
# How much more than Witten and Bell's estimate is left for what the sample lacks.
_NEW_LETTERS, _NEW_TAGS, _NEW_PAIRS = 3, 2, 3
_MOST_KEPT = 100_000


def _smoothed(count: np.ndarray | int, total: np.ndarray | int, room: np.ndarray | int, otherwise: object) -> ByTag:
    return np.asarray((count + (room + _TINY) * np.asarray(otherwise)) / (total + room + _TINY))


def _trigrams(word: str) -> list[str]:
    padded = 2 * _EDGE + word + _EDGE
    return [padded[at : at + 3] for at in range(len(word) + 1)]


class WordModel:
    def __init__(self, analyses: Sequence[Analysis]) -> None:
        """Tag number `edge` stands for the two ends of a token."""
        names = intern([tag for analysis in analyses for _, tag in analysis])[1]
        edge, number = len(names), {name: at for at, name in enumerate(names)}
        self.words, self.tags_after, self.letters = (defaultdict[str, ByTag](lambda: np.zeros(edge + 1)) for _ in "123")
        self.words_after = defaultdict[str, Counter[str]](Counter)
        links = np.zeros((edge + 1, edge + 1))
        for analysis in analyses:
            words, tags = [word for word, _ in analysis], [number[tag] for _, tag in analysis]
            np.add.at(links, ([edge, *tags], [*tags, edge]), 1)
            for word, tag, next_tag in zip(words, tags, [*tags[1:], edge], strict=True):
                self.words[word][tag] += 1
                self.tags_after[word][next_tag] += 1
            for word, following in pairwise(words):
                self.words_after[word][following] += 1
        self.links = _smoothed(links, links.sum(1)[:, None], (links > 0).sum(1)[:, None], links.sum(0) / links.sum())
        counts = np.array(list(self.words.values()))
        self.tokens, self.types = counts.sum(0), (counts > 0).sum(0)
        for word, seen in self.words.items():
            for gram in (trigram[start:] for trigram in _trigrams(word) for start in range(3)):
                self.letters[gram] += seen > 0
        contexts = defaultdict(list)
        for gram, count in self.letters.items():
            contexts[gram[:-1]].append(count)
        self.contexts = {
            context: (np.sum(own, 0), np.count_nonzero(own, 0), len(own)) for context, own in contexts.items()
        }
        self._of_letter = lru_cache(_MOST_KEPT)(self._letter_probability)
        self.log_probability = lru_cache(_MOST_KEPT)(self._summed_over_tags)

    def _summed_over_tags(self, words: Sequence[str]) -> float:
        expected, total, before = self.links[-1], 0.0, None
        for word in words:
            joint = expected * self.of_word(word)
            probability = joint.sum() + _TINY
            expected = joint / probability @ self.links_after(word)
            if before:
                room = _NEW_PAIRS * len(before)
                probability = (before[word] + room * probability) / (before.total() + room)
            total, before = total + math.log(probability), self.words_after.get(word)
        return total + math.log(expected[-1] + _TINY)

    def of_word(self, word: str) -> ByTag:
        """A tag with many rare words leaves much room for new ones, which it spells in its own way."""
        spelling = math.prod(map(self._of_letter, _trigrams(word)))
        return _smoothed(self.words.get(word, 0), self.tokens, self.types, spelling) * (self.types > 0)

    def links_after(self, word: str) -> Float[np.ndarray, "tags tags"]:
        if (seen := self.tags_after.get(word)) is None:
            return self.links
        return _smoothed(seen, seen.sum(), _NEW_TAGS * (seen > 0).sum(), self.links)

    def _letter_probability(self, trigram: str) -> ByTag:
        """Each longer context refines the last estimate: over all tags and then, but for the longest, by tag."""
        probability = np.array(_UNSEEN_LETTER)
        for gram in (trigram[2:], trigram[1:], trigram):
            if gram[:-1] in self.contexts:
                (totals, kinds, all_kinds), count = self.contexts[gram[:-1]], self.letters.get(gram, np.zeros(1))
                probability = _smoothed(count.sum(), totals.sum(), _NEW_LETTERS * all_kinds, probability)
                probability = (
                    probability if gram == trigram else _smoothed(count, totals, _NEW_LETTERS * kinds, probability)
                )
        return probability
