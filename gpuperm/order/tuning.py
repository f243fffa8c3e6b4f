"""Adam on the order weights of many pairs of languages at once, driven by Lightning."""

from collections.abc import Callable, Sequence
from pathlib import Path

import lightning.pytorch as pl
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base import training
from gpuperm.base.events import EventFile
from gpuperm.base.settings import BigramSettings, BlendSettings, ParsedSettings

Losses = Callable[[int], Float[Tensor, " pairs"]]
_STEPS_BETWEEN_LOGS = 5


class _Tuner(pl.LightningModule):
    def __init__(
        self, weights: torch.nn.Module, losses: Losses, learning_rate: float, logs: Sequence[Path | None], name: str
    ) -> None:
        super().__init__()
        self.weights, self.losses, self.learning_rate, self.name = weights, losses, learning_rate, name
        self.boards = {pair: EventFile(folder) for pair, folder in enumerate(logs) if folder}

    def training_step(self, step: int) -> Float[Tensor, ""]:
        losses = self.losses(step)
        if self.boards and (step + 1) % _STEPS_BETWEEN_LOGS == 0:
            values = losses.detach().cpu().tolist()
            for pair, board in self.boards.items():
                board.add_scalar(f"order/{self.name}", values[pair], step)
        return losses.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=self.learning_rate, fused=True)


def tune(
    weights: torch.nn.Module,
    losses: Losses,
    options: BigramSettings | BlendSettings | ParsedSettings,
    device: torch.device,
    logs: Sequence[Path | None],
    name: str = "divergence",
) -> None:
    """Minimise each of `losses(step)`. Pairs share no parameter, so Adam moves each as it would alone."""
    if steps := options.steps:
        tuner = _Tuner(weights, losses, options.learning_rate, logs, name)
        training.fit(tuner, range(steps), title="tuning the order", steps=steps, device=device, logs=None)
        # The trainer lingers in a reference cycle, and must not keep the batches alive with it.
        del tuner.losses, tuner.weights
