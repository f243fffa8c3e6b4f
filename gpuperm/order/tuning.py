"""Adam on any loss over order weights, driven by Lightning."""

from collections.abc import Callable
from pathlib import Path

import lightning.pytorch as pl
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base import training
from gpuperm.base.settings import BigramSettings, BlendSettings

Loss = Callable[[int], Float[Tensor, ""]]


class _Tuner(pl.LightningModule):
    def __init__(self, weights: torch.nn.Module, loss: Loss, learning_rate: float, logged: bool) -> None:
        super().__init__()
        self.weights, self.loss, self.learning_rate, self.logged = weights, loss, learning_rate, logged

    def training_step(self, step: int) -> Float[Tensor, ""]:
        loss = self.loss(step)
        if self.logged:
            self.log("order/divergence", loss, batch_size=1)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=self.learning_rate)


def tune(
    weights: torch.nn.Module,
    loss: Loss,
    options: BigramSettings | BlendSettings,
    device: torch.device,
    logs: Path | None,
) -> None:
    """Minimise `loss(step)` over the parameters of `weights`."""
    if steps := options.steps:
        tuner = _Tuner(weights, loss, options.learning_rate, logs is not None)
        training.fit(tuner, range(steps), title="tuning the order", steps=steps, device=device, logs=logs)
        # The trainer lingers in a reference cycle, and must not keep the batches alive with it.
        del tuner.loss, tuner.weights
