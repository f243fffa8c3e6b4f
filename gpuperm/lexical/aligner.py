"""Aligning words by two models that learn only from the links that they agree on. Nothing in it is random."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from gpuperm.base.progress import progress
from gpuperm.corpus.treebank import intern, offsets_of
from gpuperm.kernels.cpu.aligning import FARTHEST, agreed, cells_of

Sentences = Sequence[Sequence[str]]
Links = list[tuple[int, int]]
_ROUNDS = 10
# The product of the two directions' probabilities, above which a link is kept.
_SURE = 0.3
_SMOOTHING, _FLOOR = 0.0001, 1e-12
_CHUNK_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class _Side:
    words: Int[np.ndarray, " words"]
    offsets: Int[np.ndarray, " sentences+1"]
    types: int

    @classmethod
    def of(cls, sentences: Sentences) -> "_Side":
        words, types = intern([word.lower() for sentence in sentences for word in sentence])
        return cls(words.astype(np.int64), offsets_of(np.array(list(map(len, sentences)))), len(types))

    def presence(self) -> sparse.csr_array:
        shape = len(self.offsets) - 1, self.types
        return sparse.csr_array((np.ones(len(self.words), bool), self.words, self.offsets), shape)


class _Models:
    """An entry is two word types that meet in some pair. A cell is two words of one pair."""

    def __init__(self, source: Sentences, target: Sentences) -> None:
        self.sides = ours, theirs = _Side.of(source), _Side.of(target)
        met = (ours.presence().T @ theirs.presence()).tocsr().sorted_indices()
        self.entries = np.repeat(np.arange(ours.types), np.diff(met.indptr)), met.indices.astype(np.int64)
        self.bounds = np.stack([ours.offsets, theirs.offsets], 1).astype(np.int64)
        self.cells = cells_of(met.indptr.astype(np.int64), self.entries[1], ours.words, theirs.words, self.bounds)
        self.starts = offsets_of(np.diff(self.bounds, axis=0).prod(1))
        self.jumps = np.ones((2, 2 * FARTHEST + 1))
        self._estimate(np.ones(met.nnz), [np.ones(len(side.words)) for side in self.sides])

    def _estimate(self, linked: Float[np.ndarray, " entries"], unlinked: Sequence[np.ndarray]) -> None:
        probabilities = [
            (linked + _SMOOTHING) / (np.bincount(given, linked) + _SMOOTHING * side.types)[given]
            for side, given in zip(self.sides, self.entries[::-1], strict=True)
        ]
        self.translations = np.stack(probabilities, 1).astype(np.float32)
        counts = [np.bincount(side.words, own.clip(_FLOOR)) for side, own in zip(self.sides, unlinked, strict=True)]
        self.alone = [(own / own.sum())[side.words] for side, own in zip(self.sides, counts, strict=True)]

    def _expected(self, jumped: np.ndarray, *, ordered: bool) -> Iterator[tuple[slice, Float[np.ndarray, " cells"]]]:
        """A chunk at a time. It uses up `alone`."""
        cuts = np.searchsorted(self.starts, np.arange(0, self.starts[-1], _CHUNK_CELLS))
        ours, theirs = self.alone
        for first, last in pairwise([*cuts.tolist(), len(self.starts) - 1]):
            chunk, bounds = slice(self.starts[first], self.starts[last]), self.bounds[first : last + 1]
            yield chunk, agreed(self.cells[chunk], bounds, self.translations, ours, theirs, self.jumps, jumped, ordered)

    def learn(self, *, ordered: bool) -> None:
        linked, jumped = np.zeros(len(self.translations)), np.ones_like(self.jumps)
        for chunk, both in self._expected(jumped, ordered=ordered):
            linked += np.bincount(self.cells[chunk], both, len(linked))
        self.jumps = jumped
        self._estimate(linked, self.alone)

    def links(self) -> list[Links]:
        found: list[Links] = [[] for _ in self.bounds[1:]]
        for chunk, both in self._expected(np.zeros_like(self.jumps), ordered=True):
            sure = np.flatnonzero(both > _SURE) + chunk.start
            pairs = np.searchsorted(self.starts, sure, side="right") - 1
            ours, theirs = np.divmod(sure - self.starts[pairs], np.diff(self.bounds[:, 1])[pairs])
            for pair, word, partner in zip(pairs.tolist(), ours.tolist(), theirs.tolist(), strict=True):
                found[pair].append((word, partner))
        return found


def aligned(source: Sentences, target: Sentences, effort: float, *, quiet: bool = False) -> list[Links]:
    """No sentence may be empty. The first half of the rounds ignores word order, and gives the second its start."""
    models, rounds = _Models(source, target), max(1, round(_ROUNDS * effort))
    for number in range(2 * rounds) if quiet else progress(range(2 * rounds), "aligning"):
        models.learn(ordered=number >= rounds)
    return models.links()
