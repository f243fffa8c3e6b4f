"""The tagger: a random field learned from tagged text, and what its guesses on raw text show of each word."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.corpus.identity import Keys, keys_by_spelling, unseen
from gpuperm.corpus.treebank import TaggedText, renamed
from gpuperm.kernels.cpu.chain import Scores
from gpuperm.tagging.chain import Chain
from gpuperm.tagging.features import BEGINNINGS, ENDINGS, Spellings
from gpuperm.tagging.tally import Tally

SIGNS, TRAITS = 14, 17
"""How many numbers `TagEvidence` has for each word and tag, and for each word."""
_FLOOR = 1e-4
_EPOCHS, _RATE, _DROPOUT = 10, 0.22, 0.25
_WORDS_TO_GO_OVER = 300_000
ABSENT_TAG = np.array([0] * 5 + [np.log(_FLOOR) / 4 + 1] * (SIGNS - 5), np.float16)
"""The signs of a tag that the tagged text lacks."""


class TagEvidence(NamedTuple):
    """The numbers mean the same in every language. The first sign is the chance of the tag."""

    signs: Float[np.ndarray, "words tags signs"]
    traits: Float[np.ndarray, "words traits"]


@dataclass(frozen=True, eq=False)
class Tagger:
    kind = "field"
    tagset: Sequence[str]
    ud_version: int | None
    whole: Chain
    blind: Chain
    """It sees only the neighbours."""
    taught: Tally
    """The tags of each word."""
    parts: Tally
    """The tags of the different words with each ending and beginning."""
    rates: Float[np.ndarray, "2 tags"]
    """Counts of the tags, among all words and among those that occur once."""
    guessed: Tally
    """Over raw text: both fields' guesses and the capitals, by word, ending and stem."""
    sentences: Keys = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def train(cls, text: TaggedText, given: Int[np.ndarray, " given"] | None = None, *, seed: int = 0) -> "Tagger":
        """From the tags of the `given` words, or of all."""
        given, gold = np.arange(text.words) if given is None else given, np.full(text.words, -1)
        gold[given], tagset = renamed(text.tags[given], text.tagset)
        spelt, prior = Spellings(text), np.zeros((text.words, len(tagset)), np.float32)
        epochs = int(np.clip(_WORDS_TO_GO_OVER // text.words, 3, _EPOCHS))
        whole, blind = (
            Chain.train(templates, text.offsets, prior, gold, epochs=times, rate=_RATE, dropout=_DROPOUT, seed=seed)
            for templates, times in (([*spelt.context, *spelt.own], epochs), (spelt.context, 2))
        )
        marks, words = np.eye(len(tagset), dtype=np.float32)[gold[given]], spelt.word[given]
        taught, blank = Tally.empty(len(tagset)).plus(words[None], marks), Tally.empty(len(tagset))
        firsts = np.unique(words * len(tagset) + gold[given], return_index=True)[1]
        parts = blank.plus(_parts(spelt)[:, given[firsts]], marks[firsts])
        rates = np.stack([marks.sum(0), marks[taught.of(words[None])[0].ravel() == 1].sum(0)])
        return cls(tagset, text.ud_version, whole, blind, taught, parts, rates, Tally.empty(2 * len(tagset) + 2))

    def knowing(self, text: TaggedText) -> "Tagger":
        """With what raw text shows. A sentence counts once, and its tags are not read."""
        if not len(new := unseen(ids := keys_by_spelling(text), self.sentences)):
            return self
        spelt = Spellings(text.select(new))
        whole, blind = self._guesses(spelt)
        capital, first = spelt.traits[:, 0], spelt.traits[:, 4]
        values = np.column_stack([whole, np.log(blind + _FLOOR), capital * (1 - first), 1 - capital])
        guessed = self.guessed.plus(_kin(spelt), values)
        return replace(self, guessed=guessed, sentences=np.concatenate([self.sentences, ids[new]]))

    def _guesses(self, spelt: Spellings) -> tuple[Scores, Scores]:
        offsets, prior = spelt.text.offsets, np.zeros((spelt.text.words, len(self.tagset)), np.float32)
        whole = self.whole.chances([*spelt.context, *spelt.own], offsets, prior)
        return whole, self.blind.chances(spelt.context, offsets, prior)

    def evidence(self, text: TaggedText) -> TagEvidence:
        spelt, tags = Spellings(text), len(self.tagset)
        whole, blind = self._guesses(spelt)
        common, rare = (self.rates + 0.2) / (self.rates + 0.2).sum(1, keepdims=True)
        (taught_times,), (taught,) = self.taught.of(spelt.word[None])
        times, sums = self.guessed.of(_kin(spelt))
        of_word, of_ending, of_stem = (sums[..., :tags] + 0.1 * whole) / (times + 0.1)
        company = (sums[0, :, tags:-2] - times[0] * np.log(common)) / (times[0] + 1)

        sharing, marks = self.parts.of(_parts(spelt))
        by_part, longest = [], []
        for levels in (range(len(ENDINGS)), range(len(ENDINGS), len(ENDINGS) + len(BEGINNINGS))):
            by_part.append(rare)
            for level in levels:
                by_part[-1] = (marks[level] + 2 * by_part[-1]) / (sharing[level] + 2)
            longest.append((sharing[levels] > 0).sum(0) / 3)

        pooled = np.sqrt(whole * np.where(taught_times > 0, whole, of_word))
        logged = (whole, blind, of_word, of_ending, of_stem, *by_part, common, rare)
        signs = [pooled / pooled.sum(1, keepdims=True), of_word, taught / (taught_times + 0.5), taught > 0, company / 2]
        signs += [np.log(own + _FLOOR) / 4 + 1 for own in logged]
        counts = [np.log1p(own) / 3 for own in (taught_times, *times)]
        size = np.full(text.words, np.log(self.rates[0].sum()) / 4 - 2)
        cases = sums[0, :, -2:] / (times[0] + 0.5)
        traits = [spelt.traits, *counts, taught_times == 0, *longest, cases, size, whole.max(1)]
        return TagEvidence(
            np.stack(np.broadcast_arrays(*signs), -1, dtype=np.float16), np.column_stack(traits).astype(np.float16)
        )

    def tag(self, text: TaggedText) -> TaggedText:
        return text.with_tags(self.evidence(text).signs[..., 0].argmax(1), self.tagset)

    def state(self) -> tuple[Arrays, Metadata]:
        arrays = self.whole.arrays("whole/") | self.blind.arrays("blind/")
        for name in ("taught", "parts", "guessed"):
            arrays |= {f"{name}/{part}": array for part, array in vars(getattr(self, name)).items()}
        described = {"tags": self.tagset, "ud_version": self.ud_version}
        return arrays | {"rates": self.rates, "sentences": self.sentences}, described

    @classmethod
    def restore(cls, arrays: Arrays, described: Metadata) -> "Tagger":
        tags = described["tags"]
        whole, blind = (Chain.restore(with_prefix(f"{name}/", arrays), len(tags)) for name in ("whole", "blind"))
        taught, parts, guessed = (Tally(**with_prefix(f"{name}/", arrays)) for name in ("taught", "parts", "guessed"))
        rates, sentences = arrays["rates"], arrays["sentences"]
        return cls(tags, described["ud_version"], whole, blind, taught, parts, rates, guessed, sentences)


def _parts(spelt: Spellings) -> Int[np.ndarray, "levels words"]:
    return np.stack([*spelt.endings, *spelt.beginnings])


def _kin(spelt: Spellings) -> Int[np.ndarray, "3 words"]:
    return np.stack([spelt.word, spelt.endings[2], spelt.beginnings[4]])
