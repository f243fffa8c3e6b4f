"""A word list or a dictionary: the classes of its words, and of the words that look like forms of them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from gpuperm.base.hashing import string_ids
from gpuperm.corpus.columns import LEMMAS, Column
from gpuperm.corpus.treebank import TaggedText, Trees, intern
from gpuperm.corpus.word_keys import TAGS, tags_of
from gpuperm.tagging.features import without_marks, word_ids, word_key
from gpuperm.tagging.resources.resource import Resource, Simulation, TagEvidence, TagWeights, one_hot, relative, shares
from gpuperm.tagging.tally import Tally

Classes = Float[np.ndarray, " tags"]
_SHARED = range(2, 13)
"""The lengths of the beginnings and endings that a word can share with a headword."""
_SHORTEST_STEM, _LONGEST_PREFIX = 3, 6
# Lists hold the function words first, so a word that is missing is seldom one of them.
_UNLISTED = 0.3 + 0.7 * one_hot(["NOUN", "VERB", "ADJ", "PROPN", "ADV"])
# Of a word's several classes, those further left tend to be its commoner ones.
_USUAL_FIRST = "ADP CCONJ DET AUX PRON NOUN VERB NUM SCONJ ADJ PROPN ADV PART INTJ PUNCT SYM X"
_PREFERENCE = 0.75 ** np.array([_USUAL_FIRST.split().index(tag) for tag in TAGS])
_SIMULATED_SHARE, _DICTIONARY_SHARE, _ROUGH_SHARE = 0.45, 0.3, 0.2
_FEWEST_SIMULATED, _MOST_SIMULATED = 25, 1200
# What a dictionary often calls the classes that only UD tells apart.
_ROUGH_CLASSES = {"AUX": "VERB", "SCONJ": "CCONJ", "DET": "PRON", "PROPN": "NOUN", "PART": "ADV"}


@dataclass(frozen=True, eq=False)
class WordList(Resource):
    column, sizes = Column("word list"), (6, 13)
    words: Tally
    """As they are written, and without their accents."""
    parts: Tally
    """Beginnings and endings. A headword counts for less the more of it is left over."""
    classes: Sequence[float]
    """The number of entries in each."""
    coverage: float
    """The share of the text's words that are listed as they stand."""

    @classmethod
    def of(cls, entries: Mapping[str, Classes], text: TaggedText) -> "WordList":
        forms, classes = list(map(word_key, entries)), shares(np.array(list(entries.values())).reshape(-1, len(TAGS)))
        stems = [_stem(form) for form in forms]
        words = Tally.empty(len(TAGS)).plus(np.stack([string_ids(forms), string_ids(stems)]), classes, every=True)
        # An entry such as "-ler" is an affix.
        owners, sizes, keys = _parts(["" if form.startswith("-") else _stem(form) for form in forms])
        left_over = np.array(list(map(len, stems)), np.int64)[owners] - sizes
        values = classes[owners] * 0.5 ** left_over.clip(max=8)[:, None]
        parts = Tally.empty(len(TAGS)).plus(keys, values, every=True)
        times = Counter(form for form in map(word_key, text.forms.tolist()) if any(map(str.isalpha, form)))
        coverage = sum(times[form] for form in set(forms)) / max(times.total(), 1)
        return cls(words, parts, classes.sum(0).tolist(), coverage)

    def evidence(self, text: TaggedText) -> TagEvidence:
        kinds, forms = intern(text.forms.tolist())
        stems = [_stem(word_key(form)) for form in forms]
        lengths = np.array([max(len(stem), 1) for stem in stems])
        times, classes = self.words.of(np.stack([string_ids(map(word_key, forms)), string_ids(stems)]))
        listed = shares(np.where(times[0] > 0, classes[0], classes[1]))
        of_tags, of_words = [listed], [times[0] > 0, times[1] > 0]

        owners, sizes, keys = _parts(stems)
        for sums in self.parts.of(keys)[1]:
            # A long match counts most, and short ones back it up.
            weights, pooled, longest = sums.sum(1), np.zeros((len(forms), len(TAGS))), np.zeros(len(forms), np.int64)
            np.add.at(pooled, owners, shares(sums) * (weights.clip(max=1) * 4.0**sizes)[:, None])
            np.maximum.at(longest, owners, sizes * (weights > 0))
            whole = np.bincount(owners, weights.clip(max=1) * (sizes == longest[owners]), len(forms))
            of_tags.append(shares(pooled))
            of_words += [longest / lengths, np.log1p(longest) / 2, whole]

        inner, size = self._headwords_within(stems)
        totals = np.array(self.classes)
        of_tags += [inner, listed > 0, np.log(shares(totals) + 0.002) / 4 + 1]
        constants = (np.log1p(totals.sum()) / 3 - 2, self.coverage, 1)
        of_words += [size / lengths, np.log1p(size) / 2, *(np.full(len(forms), own) for own in constants)]
        return TagEvidence(*(part[kinds] for part in TagEvidence.of(of_tags, of_words)))

    def stated(self, text: TaggedText) -> Bool[np.ndarray, "words tags"]:
        return self.words.of(np.stack([word_ids(text)] * 2))[1][0] > 0

    def _headwords_within(self, stems: Sequence[str]) -> tuple[TagWeights, Float[np.ndarray, " words"]]:
        """The classes and the length of the longest one, for languages that inflect at both ends."""
        spans = [
            (own, start, end)
            for own, stem in enumerate(stems)
            for start in range(min(len(stem), _LONGEST_PREFIX + 1))
            for end in range(start + _SHORTEST_STEM, min(len(stem), start + _SHARED[-1]) + 1)
        ]
        keys = string_ids(stems[own][start:end] for own, start, end in spans)
        held = np.isin(2 * keys + 1, self.words.keys)
        owners, starts, ends = np.array(spans, np.int64).reshape(-1, 3)[held].T
        order, sums = np.argsort(ends - starts, kind="stable"), self.words.of(np.stack([keys[held]] * 2))[1][1]
        classes, size = np.zeros((len(stems), len(TAGS))), np.zeros(len(stems))
        classes[owners[order]], size[owners[order]] = shares(sums)[order], (ends - starts)[order]
        return classes, size

    @staticmethod
    def labels(evidence: TagEvidence, text: TaggedText) -> TagWeights:
        listed, beginning, _, inner, *_ = np.moveaxis(evidence.tag_features, -1, 0)
        _, _, begun, begun_size, whole, _, _, _, within, within_size, *_ = evidence.word_features.T[..., None]
        is_begun = (begun >= 0.5) & (begun_size > np.log1p(3.5) / 2) & (whole > 0.1)
        is_within = (within >= 0.5) & (within_size > np.log1p(3.5) / 2)
        stem = np.where(is_begun, relative(beginning), relative(inner) * is_within)
        lettered = np.array([any(map(str.isalpha, form)) for form in text.forms.tolist()])[:, None]
        unlisted = np.where(lettered, _UNLISTED * (0.1 + stem), 1)
        return np.where(listed.any(1, keepdims=True), relative(listed * _PREFERENCE) + 1e-4, unlisted)

    @classmethod
    def simulated(cls, text: TaggedText, gold: Trees, simulation: Simulation) -> TaggedText | None:
        """The commonest words of some other text, or a part of the treebank's lemmas."""
        whole, generator = simulation.treebank.text, simulation.generator
        if generator.random() > _SIMULATED_SHARE:
            return None
        if generator.random() < _DICTIONARY_SHARE and LEMMAS in whole.columns:
            entries = lemma_list(whole.select(whole.sample(int(2000 * 10 ** generator.random()), generator)))
        else:
            count = int(_FEWEST_SIMULATED * (_MOST_SIMULATED / _FEWEST_SIMULATED) ** generator.random())
            entries = commonest_words(whole.select(whole.sample(min(whole.words // 2, 10_000), generator)), count)
        if generator.random() < _ROUGH_SHARE:
            rough = {tag: new for tag, new in _ROUGH_CLASSES.items() if generator.random() < 0.5}
            lost = generator.random(len(entries)) < 0.3 * generator.random()
            pairs = zip(entries.items(), lost, strict=True)
            entries = {word: [rough.get(tag, tag) for tag in tags] for (word, tags), gone in pairs if not gone}
        return cls.of(classes_of(entries), text).added_to(text)


def _stem(form: str) -> str:
    return without_marks(form).strip("-=")


def _parts(
    stems: Sequence[str],
) -> tuple[Int[np.ndarray, " parts"], Int[np.ndarray, " parts"], Int[np.ndarray, "2 parts"]]:
    """For each length that a stem could share: which stem, that length, and the keys of its beginning and ending."""
    cuts = [(at, size) for at, stem in enumerate(stems) for size in _SHARED if size <= len(stem)]
    owners, sizes = np.array(cuts, np.int64).reshape(-1, 2).T
    keys = [string_ids(stems[at][:size] for at, size in cuts), string_ids(stems[at][-size:] for at, size in cuts)]
    return owners, sizes, np.stack(keys)


def classes_of(entries: Mapping[str, Iterable[str]]) -> dict[str, Classes]:
    marks = dict(zip(TAGS, np.eye(len(TAGS), dtype=np.float32), strict=True))
    return {word: np.add.reduce([marks[tag] for tag in tags]) for word, tags in entries.items()}


def _tagged(words: np.ndarray, text: TaggedText) -> Counter[tuple[str, str]]:
    pairs = Counter(zip(map(str.lower, words.tolist()), np.array(TAGS)[tags_of(text)].tolist(), strict=True))
    return Counter({pair: count for pair, count in pairs.items() if any(map(str.isalpha, pair[0]))})


def commonest_words(text: TaggedText, count: int) -> dict[str, list[str]]:
    """Of those that have a letter, each with its commonest tag."""
    pairs, times = _tagged(text.forms, text), Counter[str]()
    for (word, _), own in pairs.items():
        times[word] += own
    best = dict(reversed([pair for pair, _ in pairs.most_common()]))
    return {word: [best[word]] for word, _ in times.most_common(count)}


def lemma_list(text: TaggedText) -> dict[str, list[str]]:
    entries: dict[str, list[str]] = {}
    for lemma, tag in _tagged(text.values(LEMMAS), text):
        entries.setdefault(lemma, []).append(tag)
    return entries
