"""The company that tags, endings and words keep in a text. The numbers mean the same in every language."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.raw_text import sentences_of
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.treebank import TaggedText, intern

TAGS = tuple(sorted(UNIVERSAL))
_CLASSES = len(TAGS) + 1
"""The last is the sentence's edge."""
_PLACES = ((-1,), (1,), (-2, -3), (2, 3))
# Each level is smoothed towards the one before by this many pseudo-counts.
_TAG_PRIOR, _AFFIX_PRIOR, _WORD_PRIOR = 10, 8, 4
TAG_WIDTH = (len(_PLACES) + 1) * _CLASSES + 1
WIDTH = TAG_WIDTH + 3 * (2 * _CLASSES + 2)


@dataclass(frozen=True, eq=False)
class Habits:
    """Counts over the distinct sentences of a text. Words and their parts are known only by their hashes."""

    sentences: Int[np.ndarray, " sentences"] = field(default_factory=lambda: np.zeros(0, np.int64))
    by_tag: Int[np.ndarray, "tags places classes"] = field(
        default_factory=lambda: np.zeros((len(TAGS), len(_PLACES), _CLASSES), np.int64)
    )
    keys: Int[np.ndarray, " keys"] = field(default_factory=lambda: np.full(1, -1))
    """In ascending order. The first has no counts, and stands for what was never seen."""
    by_key: Int[np.ndarray, "keys 2 classes"] = field(default_factory=lambda: np.zeros((1, 2, _CLASSES), np.int32))

    @property
    def words(self) -> int:
        return int(self.by_tag[:, 0].sum())

    def plus(self, text: TaggedText) -> "Habits":
        """A sentence counts once, so it parses alone as it does within the text."""
        tags = _tags(text)
        spans = zip(sentences_of(text), text.offsets.tolist(), strict=False)
        marks = [f"{words}{tags[start : start + len(words)].tolist()}" for words, start in spans]
        ids = string_ids(marks) << 30 ^ string_ids(mark[::-1] for mark in marks)
        ids, first = np.unique(ids, return_index=True)
        new = ~np.isin(ids, self.sentences)
        text = text.select(first[new])
        tags, by_tag = _tags(text), self.by_tag.copy()
        for place, steps in enumerate(_PLACES):
            for step in steps:
                np.add.at(by_tag[:, place], (tags, _beside(tags, text, step)), 1)
        kinds, own = _keys(text)
        keys, index = np.unique(np.concatenate([self.keys, own.ravel()]), return_inverse=True)
        by_key = np.zeros((len(keys), 2, _CLASSES), np.int32)
        by_key[index[: len(self.keys)]] = self.by_key
        rows = index[len(self.keys) :].reshape(own.shape)[:, kinds]
        for side, step in enumerate((-1, 1)):
            np.add.at(by_key[:, side], (rows, _beside(tags, text, step)), 1)
        return Habits(np.concatenate([self.sentences, ids[new]]), by_tag, keys, by_key)

    def company(self, text: TaggedText) -> tuple[Int[np.ndarray, " words"], Float[np.ndarray, "kinds width"]]:
        """Each word's row, and the rows: the log ratio of each level to the one before, and how common each is."""
        kinds, keys = _keys(text)
        tags, totals = keys[0] % _CLASSES, self.by_tag[:, 0].sum(1)
        overall = _smoothed(self.by_tag[:, 0].sum(0) + np.append(totals, 0), np.full(_CLASSES, 1 / _CLASSES), _CLASSES)
        of_tag = _smoothed(self.by_tag, overall, _TAG_PRIOR)
        language = np.append(np.log(overall * _CLASSES) / 2, np.log1p(self.words) / 8)
        columns = [np.log(of_tag / overall).reshape(len(TAGS), -1)[tags], np.tile(language, (len(tags), 1))]

        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        counts = self.by_key[np.where(self.keys[at] == keys, at, 0) * text.has_forms]
        ending, beginning = _smoothed(counts[:2], of_tag[tags, :2], _AFFIX_PRIOR)
        levels = (
            (ending, of_tag[tags, :2]),
            (beginning, of_tag[tags, :2]),
            (_smoothed(counts[2], ending, _WORD_PRIOR), ending),
        )
        for (own, before), seen in zip(levels, counts[:, :, 0].sum(2), strict=True):
            columns += [
                np.log(own / before).reshape(len(tags), -1),
                np.log1p(seen) / 3,
                np.sqrt(seen / (totals[tags] + 5)) * 2,
            ]
        return kinds, np.column_stack(columns).astype(np.float32)


def _smoothed(counts: np.ndarray, prior: np.ndarray, weight: float) -> np.ndarray:
    return (counts + weight * prior) / (counts.sum(-1, keepdims=True) + weight)


def _tags(text: TaggedText) -> Int[np.ndarray, " words"]:
    tags = text.tags_in(TAGS)
    return np.where(tags < 0, TAGS.index("X"), tags)


def _beside(tags: Int[np.ndarray, " words"], text: TaggedText, step: int) -> Int[np.ndarray, " words"]:
    place = text.positions + step
    return np.where((place >= 0) & (place < text.lengths[text.sentence_of]), np.roll(tags, -step), len(TAGS))


def _keys(text: TaggedText) -> tuple[Int[np.ndarray, " words"], Int[np.ndarray, "3 kinds"]]:
    """Each word's kind (its form and tag), and the keys of each kind's ending, beginning and whole form."""
    ids, forms = intern(text.forms.tolist())
    distinct, kinds = np.unique(ids * _CLASSES + _tags(text), return_inverse=True)
    lower, parts = [form.lower() for form in forms], (slice(-2, None), slice(2), slice(None))
    hashes = np.stack([string_ids(form[part] for form in lower) * 3 + level for level, part in enumerate(parts)])
    return kinds, hashes[:, distinct // _CLASSES] * _CLASSES + distinct % _CLASSES
