"""Which source is closest to a target, by tags alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from gpuperm.corpus.treebank import TaggedText, Treebank
from gpuperm.methods.trigrams import TrigramModel, kl_cpos3


def similarity_weights(sources: Sequence[TaggedText], target: TaggedText) -> Float[np.ndarray, " sources"]:
    """Proportional to KLcpos3⁻⁴ (Rosa & Žabokrtský 2015)."""
    weights = np.maximum([kl_cpos3(source, target) for source in sources], 1e-6) ** -4.0
    return weights / weights.sum()


def target_perplexity(source: TaggedText, target: TaggedText) -> float:
    """Of the target's tags, under a trigram model of the source's."""
    model = TrigramModel(source, target.tagset)
    return float(np.exp(-model.log_likelihoods(target).sum() / (target.words + len(target))))


def ranked(sources: Sequence[Treebank], target: TaggedText) -> list[dict[str, Any]]:
    """Closest first, by KLcpos3."""
    weights = similarity_weights([source.text for source in sources], target)
    rows: list[dict[str, Any]] = [
        {
            "source": source.name,
            "words": source.text.words,
            "kl_cpos3": kl_cpos3(source.text, target),
            "perplexity": target_perplexity(source.text, target),
            "weight": float(weight),
        }
        for source, weight in zip(sources, weights, strict=True)
    ]
    return sorted(rows, key=lambda row: row["kl_cpos3"])
