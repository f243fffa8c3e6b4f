"""Streams of lower-case sentences, and their co-occurrence counts."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

Corpus = Callable[[], Iterable[Sequence[str]]]
"""Each call starts the stream afresh."""
_CHUNK_SENTENCES = 20_000


def code_switched(
    corpora: Sequence[Corpus], translations: Sequence[Sequence[Mapping[str, str]]], rate: float, seed: int
) -> Corpus:
    """Figure 1 of Rasooli & Collins (2017). translations[i] holds language i's dictionaries into the others."""

    def stream() -> Iterator[list[str]]:
        generator = np.random.default_rng(seed)
        for corpus, others in zip(corpora, translations, strict=True):
            for words in corpus():
                draws = generator.random(len(words)).tolist()
                yield [
                    others[int(draw / rate * len(others))].get(word, word) if draw < rate else word
                    for word, draw in zip(words, draws, strict=True)
                ]

    return stream


def cooccurrences(corpus: Corpus, *, most_words: int, steps: Sequence[int]) -> tuple[list[str], list[sparse.csr_array]]:
    """The commonest words, and for each step the counts of [word, the word that many places later].

    One more row and column stand for rarer words and for sentence boundaries.
    """
    words = [word for word, _ in Counter(itertools.chain.from_iterable(corpus())).most_common(most_words)]
    index, other = {word: number for number, word in enumerate(words)}, len(words)
    totals = [sparse.csr_array((other + 1, other + 1), dtype=np.int64) for _ in steps]
    sentences, gap = iter(corpus()), [other] * max(steps)
    while chunk := list(itertools.islice(sentences, _CHUNK_SENTENCES)):
        ids = np.array(
            [*gap, *(number for line in chunk for number in [*(index.get(word, other) for word in line), *gap])]
        )
        for at, step in enumerate(steps):
            pairs = sparse.coo_array(
                (np.ones(len(ids) - step, dtype=np.int64), (ids[:-step], ids[step:])), totals[at].shape
            )
            totals[at] = totals[at] + pairs.tocsr()
    return words, totals
