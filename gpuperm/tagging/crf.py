"""A conditional random field over hashed features, shared by the tokeniser and the tagger."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from gpuperm.base.hashing import feature_rows
from gpuperm.base.storage import Arrays
from gpuperm.kernels.cpu.crf import Scores, learn, marginals
from gpuperm.tagging.classifier import Templates

Offsets = Int[np.ndarray, " sentences+1"]
_SLOTS = 2**23


def _rows_of(slots: Int[np.ndarray, " features"]) -> Int[np.ndarray, " slots"]:
    rows = np.zeros(_SLOTS, np.int32)
    rows[slots] = np.arange(len(slots)) + 1
    return rows


@dataclass(frozen=True, eq=False)
class CRF:
    slots: Int[np.ndarray, " features"]
    """Those that training saw. Row 0 of the weights is for all others."""
    weights: Float[np.ndarray, "features+1 classes"]
    links: Float[np.ndarray, "classes+1 classes+1"]

    @classmethod
    def train(
        cls,
        templates: Templates,
        offsets: Offsets,
        prior: Scores,
        allowed: Scores,
        *,
        epochs: int,
        rate: float,
        dropout: float,
        seed: int,
    ) -> "CRF":
        """`prior` is added to the scores. `allowed` has a weight for each label, and equal weights say nothing."""
        allowed = np.ascontiguousarray(allowed, np.float32)
        hashed, used = feature_rows(templates, _SLOTS), np.zeros(_SLOTS, bool)
        used[hashed] = True
        slots = np.flatnonzero(used).astype(np.int32)
        rows, classes, generator = _rows_of(slots)[hashed], prior.shape[1], np.random.default_rng(seed)
        weights = np.zeros((2, len(slots) + 1, classes), np.float32)
        links = np.zeros((2, classes + 1, classes + 1), np.float32)
        for _ in range(epochs):
            kept = rows * (generator.random(rows.shape, np.float32) >= dropout)
            learn(kept, offsets, generator.permutation(len(offsets) - 1), prior, allowed, weights, links, rate)
        # Rounded now, so that a stored model gives the same.
        return cls(slots, (weights[0] * (1 - dropout)).astype(np.float16).astype(np.float32), links[0])

    @cached_property
    def _rows(self) -> Int[np.ndarray, " slots"]:
        return _rows_of(self.slots)

    def probabilities(self, templates: Templates, offsets: Offsets, prior: Scores) -> Scores:
        return marginals(self._rows[feature_rows(templates, _SLOTS)], offsets, prior, self.weights, self.links)

    def arrays(self, prefix: str) -> Arrays:
        parts = {"slots": self.slots, "weights": self.weights.astype(np.float16), "links": self.links}
        return {prefix + name: array for name, array in parts.items()}

    @classmethod
    def restore(cls, arrays: Arrays, classes: int) -> "CRF":
        slots, weights, links = arrays["slots"], arrays["weights"].astype(np.float32), arrays["links"]
        if weights.shape != (len(slots) + 1, classes) or links.shape != (classes + 1,) * 2 or slots.max() >= _SLOTS:
            raise ValueError("the weights do not fit the labels")
        return cls(slots, weights, links)
