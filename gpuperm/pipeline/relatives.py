"""Telling from their words whether a source is a close relative of the target."""

from collections import Counter
from math import sqrt
from typing import NamedTuple

import numpy as np

from gpuperm.corpus.treebank import TaggedText, Treebank
from gpuperm.pipeline.job import Job
from gpuperm.tagging.features import without_marks

_SAMPLED_WORDS, _ENDING = 10_000, 3
# Unrelated languages with short words reach 0.23.
_CHANCE, _LEAST_LIKENESS, _CLOSE = 0.2, 0.25, 0.35
# Even the closest relative has conventions of its own.
_MOST_TRUST = 0.6


class Relative(NamedTuple):
    source: Treebank
    likeness: float

    @property
    def trust(self) -> float:
        return _MOST_TRUST * min(1, (self.likeness - _CHANCE) / (_CLOSE - _CHANCE))


def closest_relative(job: Job) -> Relative | None:
    target = _endings(TaggedText.join([own.without_evidence() for own in job.texts])) if job.texts else Counter()
    banks = (source.treebank for source in job.sources if source.treebank.trees.has_relations)
    found = (Relative(bank, _overlap(_endings(bank.text), target)) for bank in banks)
    return max((own for own in found if own.likeness >= _LEAST_LIKENESS), key=lambda own: own.likeness, default=None)


def _endings(text: TaggedText) -> Counter[tuple[str, str]]:
    """Each with its tag. Names and foreign words are the same in any language."""
    text = text.select(text.sample(_SAMPLED_WORDS, np.random.default_rng(0)))
    words = zip(text.forms.tolist(), map(text.tagset.__getitem__, text.tags.tolist()), strict=True)
    plain = ((without_marks(form.lower()), tag) for form, tag in words if tag not in ("PROPN", "X"))
    return Counter((form[-_ENDING:], tag) for form, tag in plain if any(map(str.isalpha, form)))


def _overlap(first: Counter[tuple[str, str]], second: Counter[tuple[str, str]]) -> float:
    """The Bhattacharyya coefficient: 1 for the same shares, and 0 for nothing in common."""
    shared = sum(sqrt(count * second[key]) for key, count in first.items())
    return shared / sqrt(max(1, first.total() * second.total()))
