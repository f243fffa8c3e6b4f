"""Training a new network: Lightning drives the loop, logs it, and answers signals."""

from collections.abc import Callable

import lightning.pytorch as pl
import torch

from gpuperm.base import training
from gpuperm.base.workspace import Workspace
from gpuperm.parsing.biaffine import Biaffine
from gpuperm.parsing.schedule import Schedule
from gpuperm.parsing.training_loop import TrainingLoop


def trained(build: Callable[[], Biaffine], schedule: Schedule, device: torch.device, workspace: Workspace) -> Biaffine:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(schedule.seed)
        loop = TrainingLoop(build(), schedule, device, workspace.checkpoints)
    if epochs := loop.epochs_left:
        training.fit(
            _Driver(loop), range(schedule.steps), epochs=epochs, steps=epochs * schedule.steps,
            title="training the parser", device=device, logs=workspace.logs,
        )  # fmt: skip
    return loop.result()


class _Driver(pl.LightningModule):
    def __init__(self, loop: TrainingLoop) -> None:
        super().__init__()
        self.loop, self.automatic_optimization = loop, False

    def configure_optimizers(self) -> None:
        """The loop has its own, and its own checkpoints, since Lightning's are pickles."""

    def on_train_epoch_start(self) -> None:
        self.loop.begin_epoch()

    def training_step(self, step: int) -> None:
        loss = self.loop.step(step)
        if self.logger:
            self.log("parser/loss", loss, batch_size=1)

    def on_train_epoch_end(self) -> None:
        self.loop.end_epoch()
        if self.logger and self.loop.schedule.held_out:
            self.log("parser/held_out_uas", self.loop.scores[-1])
        self.trainer.should_stop = not self.loop.epochs_left
