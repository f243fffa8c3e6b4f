"""Intervals and paired tests. All are seeded, so a report does not change when it is drawn again."""

import numpy as np
from jaxtyping import Bool, Real
from scipy.special import bdtr

Values = Real[np.ndarray, " items"]


def bootstrap_interval(totals: Values, sizes: Values, *, resamples: int = 1000) -> list[float]:
    """The 95% percentile interval of sum(totals) / sum(sizes), resampling the items."""
    generator = np.random.default_rng(0)
    picks = (generator.integers(len(totals), size=len(totals)) for _ in range(resamples))
    return np.percentile([totals[pick].sum() / sizes[pick].sum() for pick in picks], [2.5, 97.5]).tolist()


def paired_permutation(differences: Values, *, resamples: int = 9999) -> float:
    """The two-sided p-value of the mean difference under random signs; exact when there are few."""
    differences = differences[differences != 0].astype(float)
    count, threshold = len(differences), abs(differences.sum()) - 1e-9
    if 2**count <= resamples:
        signs = 1 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
        return float((abs(signs @ differences) >= threshold).mean())
    generator = np.random.default_rng(0)
    flipped = (differences @ generator.integers(2, size=count, dtype=np.int8) for _ in range(resamples))
    return (1 + sum(bool(abs(differences.sum() - 2 * part) >= threshold) for part in flipped)) / (1 + resamples)


def mcnemar(first: Bool[np.ndarray, " items"], second: Bool[np.ndarray, " items"]) -> float:
    """The exact two-sided p-value that two systems are right equally often."""
    wins, losses = int((first & ~second).sum()), int((second & ~first).sum())
    return min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5)))
