"""What a network learns from at each step, and how fast."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from torch import nn

from gpuperm.parsing.biaffine import Batch

CLIP, BETAS = 5.0, (0.9, 0.95)
_WARM_UP = 0.02


@dataclass(frozen=True, kw_only=True)
class Schedule:
    batches: Callable[[int], Sequence[Batch]]
    """From the number of an epoch. They are shuffled, and gone round again if they are fewer than `steps`."""
    steps: int
    epochs: int
    learning_rate: float
    batch_words: int
    seed: int
    key: str = ""
    """Stands for all of the above. A checkpoint is resumed only under the same key."""
    held_out: Sequence[Batch] = ()
    patience: int | None = None
    weight_decay: float = 0
    paces: Mapping[str, float] = field(default_factory=dict)
    """For parameters that learn at a multiple of the rate."""

    def epoch(self, number: int) -> tuple[int, list[Batch]]:
        """A seed for its dropout, and its batches in their order."""
        generator, batches = np.random.default_rng([self.seed, number]), self.batches(number)
        seed = int(generator.integers(2**31))
        return seed, [batches[at] for at in np.resize(generator.permutation(len(batches)), self.steps).tolist()]

    def rate(self, epoch: int, step: int, pace: float) -> float:
        """It rises briefly, then falls to nothing."""
        done = (epoch * self.steps + step + 0.5) / (self.epochs * self.steps)
        return self.learning_rate * pace * min(done / _WARM_UP, 1 - done)

    def by_pace(self, network: nn.Module) -> list[tuple[float, list[nn.Parameter]]]:
        paces = {tensor: self.paces.get(name, 1.0) for name, tensor in network.named_parameters()}
        return [(pace, list(own)) for pace, own in groupby(paces, paces.__getitem__)]
