"""Evidence from a CRF tagger: for each word and tag, how probable the tag is and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from gpuperm.corpus.columns import FEATURES, GOLD_TAGS, Column
from gpuperm.corpus.identity import unscored
from gpuperm.corpus.treebank import TaggedText, Trees, indices_in
from gpuperm.corpus.word_keys import TAGS
from gpuperm.parsing.biaffine import Embedder, TagInput, Vectors, with_root, zero_layer
from gpuperm.parsing.inputs.kinds import WIDTH, Evidence
from gpuperm.tagging.tagger import ABSENT_TAG, TAG_FEATURES, WORD_FEATURES, Tagger

_JACKKNIFED = Column("jackknifed tagger")
_WEIGHT, _HIDDEN, _FOLDS = 4.0, 48, 5
_FEWEST_TAGGED, _MOST_TAGGED = 15, 400


@dataclass(frozen=True, eq=False)
class TaggerEvidence(Evidence):
    column = Column("tagger")
    predicts_tags = True

    def embedder(self) -> Embedder:
        return TaggerEmbedder()

    def weight(self, text: TaggedText) -> float:
        return _WEIGHT * self.is_in(text)

    def simulated(self, trees: Trees, generator: np.random.Generator, seed: int) -> tuple[Trees, Sequence[TaggedText]]:
        """A tagger learns from a few of the sentences, and tags the others."""
        count = _FEWEST_TAGGED * (_MOST_TAGGED / _FEWEST_TAGGED) ** generator.random()
        few, others = np.split(generator.permutation(len(trees)), [int(min(count, len(trees) / 2))])
        sample, trees = trees.text.select(few if len(few) else others), trees.select(others)
        text = tagged_by(Tagger.train(sample, seed=seed).adapted_to(trees.text), trees.text).without(FEATURES)
        gold = np.array(trees.text.tagset, object)[trees.text.tags]
        return replace(trees, text=text.with_column(GOLD_TAGS, gold)), [sample, text]

    def for_fine_tuning(self, text: TaggedText) -> TaggedText | None:
        if _JACKKNIFED not in text.columns:
            return None
        return text.without(FEATURES).with_column(self.column, text.columns[_JACKKNIFED])


def tagged_by(tagger: Tagger, text: TaggedText, *, certain: Bool[np.ndarray, " words"] | None = None) -> TaggedText:
    """The text with the tagger's best tags, and with its evidence. In that, the `certain` tags have probability 1."""
    of_tags, of_words = tagger.evidence(text)
    table, places = np.tile(ABSENT_TAG, (text.words, len(TAGS), 1)), indices_in(tagger.tagset, TAGS)
    table[:, places[places >= 0]] = of_tags[:, places >= 0]
    if certain is not None:
        certain = certain & text.tagged(*TAGS)
        table[certain, :, 0] = np.eye(len(TAGS))[text.tags_in(TAGS)[certain]]
    text = text.with_tags(of_tags[..., 0].argmax(1), tagger.tagset)
    return text.with_column(TaggerEvidence.column, np.hstack([table.reshape(text.words, -1), of_words]))


def jackknifed(text: TaggedText, sample: TaggedText, raw: TaggedText, seed: int) -> TaggedText:
    """For fine-tuning, each sentence gets the evidence of a tagger that has not learned from it, as new text will."""
    parts = []
    for fold in map(text.select, np.array_split(np.arange(len(text)), min(_FOLDS, len(text)))):
        if not len(others := unscored(sample, fold)):
            return text
        tagger = Tagger.train(sample.select(others), seed=seed).adapted_to(raw).adapted_to(fold)
        parts.append(tagged_by(tagger, fold).columns[TaggerEvidence.column])
    return text.with_column(_JACKKNIFED, np.concatenate(parts))


class TaggerEmbedder(Embedder):
    """Corrects the tagger's probabilities, the same way for each tag. The other embedders then read those."""

    reads, revises_tags = (TaggerEvidence.column.name,), True

    def __init__(self) -> None:
        super().__init__()
        self.tag_features, self.word_features = nn.Linear(TAG_FEATURES, _HIDDEN), nn.Linear(WORD_FEATURES, _HIDDEN)
        self.of_tag, self.correction = nn.Parameter(torch.zeros(len(TAGS), _HIDDEN)), zero_layer(_HIDDEN, 1)
        self.projection = zero_layer(2 * len(TAGS) + WORD_FEATURES, WIDTH)

    def forward(self, tags: TagInput, evidence: Float[Tensor, "batch words size"]) -> tuple[Vectors, TagInput]:
        of_tags, of_words = evidence.float().split([len(TAGS) * TAG_FEATURES, WORD_FEATURES], -1)
        of_tags = of_tags.unflatten(-1, (len(TAGS), TAG_FEATURES))
        hidden = (self.tag_features(of_tags) + self.word_features(of_words)[:, :, None] + self.of_tag).relu()
        scores = (of_tags[..., 0] + 1e-4).log() + 4 * self.correction(hidden)[..., 0]
        probabilities = scores.softmax(-1)
        vectors = self.projection(torch.cat([probabilities, of_tags[..., 1], of_words], -1))
        return with_root(vectors), tags._replace(probabilities=probabilities, scores=scores)
