import itertools
import random

import numpy as np
from gpuperm.kernels.cpu.aligning import FARTHEST, UNLINKED, chained, moves
from hypothesis import given
from hypothesis import strategies as st

from gpuperm.lexical import aligner
from gpuperm.lexical.aligner import aligned


def by_listing_alignments(translations, alone, jumps):
    words, partners = translations.shape
    table, links, jumped, total = moves(jumps, partners), np.zeros((words, partners)), np.zeros(len(jumps)), 0
    for choice in itertools.product([None, *range(partners)], repeat=words):
        chance, last, steps = 1, -1, []
        for word, partner in enumerate(choice):
            if partner is None:
                chance *= UNLINKED * alone[word]
            else:
                chance *= table[last + 1, partner] * translations[word, partner]
                steps.append((word, partner, np.clip(partner - last, -FARTHEST, FARTHEST) + FARTHEST))
                last = partner
        total += chance
        for word, partner, kind in steps:
            links[word, partner] += chance
            jumped[kind] += chance
    return links / total, jumped / total


@given(st.integers(1, 3), st.integers(1, 10), st.integers(0, 999))
def test_expected_links_and_jumps_are_those_of_all_alignments(words, partners, seed):
    draw = np.random.default_rng(seed).random
    translations, alone, jumps = draw((words, partners)), draw(words), draw(2 * FARTHEST + 1)
    links = chained(translations, alone, jumps, jumped := np.zeros_like(jumps))
    for found, expected in zip((links, jumped), by_listing_alignments(translations, alone, jumps), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(moves(jumps, partners).sum(1), 1 - UNLINKED)


def test_a_reversed_translation_is_aligned_around_a_word_that_it_lacks(monkeypatch):
    source = [random.Random(seed).sample(["a", "B", "c d", "e", "f", "g"], 3) for seed in range(200)]
    target = [[f"{word}x" for word in words[::-1]] + ["ka"] * (at % 2) for at, words in enumerate(source)]
    assert aligned(source, target, 0.5) == 200 * [[(0, 2), (1, 1), (2, 0)]]
    monkeypatch.setattr(aligner, "_CHUNK_CELLS", 7)
    assert aligned(source, target, 0.5) == 200 * [[(0, 2), (1, 1), (2, 0)]]


def test_a_repeated_word_is_told_apart_by_its_place():
    source = [random.Random(seed).choices("abcdefgh", k=6) for seed in range(300)]
    links = aligned(source, [[f"{word}x" for word in words] for words in source], 0.5)
    assert links == 300 * [[(at, at) for at in range(6)]]
