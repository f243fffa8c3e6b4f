"""The random field's kernels, against summing over every labelling."""

from itertools import pairwise, product

import numpy as np
import torch
from gpuperm.kernels.cpu.crf import learn, marginals
from hypothesis import given
from hypothesis import strategies as st

from gpuperm.tagging.tally import Tally

CLASSES = 3


def random_field(length, seed):
    generator = np.random.default_rng(seed)
    weights, links, prior = (generator.normal(size=(rows, columns)).astype(np.float32) for rows, columns in
                             ((length + 1, CLASSES), (CLASSES + 1, CLASSES + 1), (length, CLASSES)))  # fmt: skip
    weights[0] = 0
    # Each item has a row of its own, and the row of the unseen.
    return np.array([[item + 1, 0] for item in range(length)], np.int32), prior, weights, links


def plain_log_total(scores, links, gold):
    paths = product(*(range(CLASSES) if label < 0 else [label] for label in gold))
    totals = [
        sum(scores[item, label] for item, label in enumerate(path))
        + sum(links[pair] for pair in pairwise([CLASSES, *path, CLASSES]))
        for path in paths
    ]
    return torch.stack(totals).logsumexp(0)


@given(st.lists(st.integers(-1, CLASSES - 1), min_size=1, max_size=4), st.integers(0, 99))
def test_marginals_and_a_step_agree_with_enumeration(gold, seed):
    features, prior, weights, links = random_field(len(gold), seed)
    scores, pairs = (torch.tensor(own, dtype=torch.float64, requires_grad=True) for own in (prior + weights[1:], links))
    free, offsets = plain_log_total(scores, pairs, [-1] * len(gold)), np.array([0, len(gold)])
    (expected,) = torch.autograd.grad(free, scores, retain_graph=True)
    assert np.allclose(marginals(features, offsets, prior, weights, links), expected, atol=1e-5)

    before, known = (weights, links), np.array(gold)[:, None]
    allowed = ((known < 0) | (known == np.arange(CLASSES))).astype(np.float32)
    after = [np.stack([own, np.zeros_like(own)]) for own in before]
    learn(features, offsets, np.array([0]), prior, allowed, *after, 0.5)
    gradients = [
        own.numpy() for own in torch.autograd.grad(plain_log_total(scores, pairs, gold) - free, (scores, pairs))
    ]
    steps = [0.5 * gradient / np.sqrt(gradient**2 + 0.1) for gradient in gradients]
    assert np.allclose(after[0][0, 1:] - weights[1:], steps[0], atol=6e-3) and not after[0][0, 0].any()
    assert np.allclose(after[1][0] - links, steps[1], atol=1e-3)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-3, 3)), min_size=2, max_size=12))
def test_a_tally_agrees_with_plain_sums(items):
    keys, values = np.array(items)[:, :2].T, np.array(items)[:, 2:]
    tally = Tally.empty(1).plus(keys[:, :1], values[:1]).plus(keys[:, 1:], values[1:])
    counts, sums = tally.of(np.tile(np.arange(6), (2, 1)))
    for level, key in product(range(2), range(6)):
        own = [item[2] for item in items if item[level] == key]
        assert (counts[level, key, 0], sums[level, key, 0]) == (len(own), sum(own))
