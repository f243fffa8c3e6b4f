import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuperm.base.settings import PosLmSettings
from gpuperm.corpus.treebank import TaggedText
from gpuperm.methods.pos_lm import reorder_by_language_model
from gpuperm.methods.trigrams import TrigramModel, kl_cpos3
from tests.builders import tree_words, trees_of
from tests.parsing.test_decoding import is_projective


def within_window(order, window):
    cuts = [cut for cut in range(len(order) + 1) if max(order[:cut], default=-1) < cut]
    return all(end - start <= window for start, end in itertools.pairwise(cuts))


@settings(max_examples=120)
@given(tree_words(longest=6), st.integers(1, 4), st.sampled_from([1, 2, 5, 12, 1000]), st.integers(0, 999))
def test_the_lattice_search_agrees_with_brute_force(words, window, candidates, seed):
    # A tag for each word leaves no ties, so the n best are one fixed set.
    trees = trees_of([(form, f"T{index}", head, relation) for index, (form, _, head, relation) in enumerate(words)])
    model = TrigramModel(trees.text, trees.text.tagset)
    model.log_probabilities = np.random.default_rng(seed).normal(size=model.log_probabilities.shape)
    orders = [order for order in itertools.permutations(range(len(words))) if within_window(order, window)]
    versions = [trees.reordered(np.argsort(order)) for order in orders]
    best = sorted(versions, key=lambda version: -model.log_likelihoods(version.text)[0])[:candidates]
    expected = next((version for version in best if is_projective(version.heads)), trees)
    positions = reorder_by_language_model(trees, model, PosLmSettings(window=window, candidates=candidates))
    assert trees.reordered(positions).digest == expected.digest


def test_the_model_is_a_distribution_that_prefers_its_text():
    text, other = TaggedText.of(list("ABAB"), [2, 2]), TaggedText.of(list("BA"), [2])
    model = TrigramModel(text, "ABC")
    assert np.exp(model.log_probabilities).sum(-1) == pytest.approx(1)
    assert model.perplexities(text)[0] < model.perplexities(other)[0]
    assert kl_cpos3(text, text) == 0
    assert kl_cpos3(text, other) == pytest.approx(np.log(3))
