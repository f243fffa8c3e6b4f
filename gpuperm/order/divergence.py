"""How far apart two tables of tag bigrams are."""

import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base.settings import DivergenceSettings
from gpuperm.corpus.treebank import TaggedText
from gpuperm.order.bigrams import Counts, count_bigrams


def _skew(counts: Counts, own: Counts, other: Counts, skew: float) -> Float[Tensor, ""]:
    """KL(own ‖ skew · own + (1 - skew) · other), in nats per word."""
    return (counts * (own / (skew * own + (1 - skew) * other)).log()).sum() / counts[:, :-1].sum()


def divergence(synthetic: Counts, target: Counts, settings: DivergenceSettings) -> Float[Tensor, ""]:
    """Equation 4 of Wang & Eisner (2018), by default with the weights of their released program."""
    synthetic, target = synthetic + settings.smoothing, target + settings.smoothing
    p, q = (counts / counts.sum(1, keepdim=True) for counts in (synthetic, target))
    recall = _skew(target, q, p, settings.recall_skew)
    precision = _skew(synthetic, p, q, settings.precision_skew)
    return settings.recall_weight * recall + (1 - settings.recall_weight) * precision


def text_divergence(source: TaggedText, target: TaggedText, settings: DivergenceSettings) -> float:
    tagset = sorted({*source.tagset, *target.tagset})
    return divergence(count_bigrams(source, tagset), count_bigrams(target, tagset), settings).item()


def raked(counts: Counts, like: Counts, *, rounds: int = 30) -> Counts:
    """`counts` scaled, row by row and column by column, to the tag frequencies of `like`."""
    rows, columns = like.sum(1, keepdim=True), like.sum(0, keepdim=True)
    tiny = torch.finfo(counts.dtype).tiny ** 0.5
    for _ in range(rounds):
        counts = counts * (rows / counts.sum(1, keepdim=True).clamp(min=tiny))
        counts = counts * (columns / counts.sum(0, keepdim=True).clamp(min=tiny))
    return counts
