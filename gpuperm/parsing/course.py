"""Training a network through Lightning, with early stopping and checkpoints."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base import training
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.storage import Format
from gpuperm.base.workspace import Workspace
from gpuperm.parsing.biaffine import Biaffine, arrays_of, tensors_of
from gpuperm.parsing.schedule import BETAS, CLIP, Batch, Schedule

CHECKPOINT_FORMAT = Format("checkpoint", 1)
CHECKPOINT_FILE = "checkpoint.safetensors"


def trained(build: Callable[[], Biaffine], schedule: Schedule, device: torch.device, workspace: Workspace) -> Biaffine:
    """Each epoch leaves a checkpoint in the workspace, and an interrupted run goes on from it."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(schedule.seed)
        course = _Course(build().to(device).train(), schedule, workspace)
        if (epochs := schedule.epochs - len(course.scores)) and not course.has_stalled:
            training.fit(
                course, range(schedule.steps), held_out=range(1), epochs=epochs, steps=epochs * schedule.steps,
                title="training the parser", device=device, logs=workspace.logs, clip=CLIP,
            )  # fmt: skip
    course.network.load_state_dict(course.best)
    return course.network.eval()


class _Course(pl.LightningModule):
    """Each epoch seeds itself, so a resumed run ends with the same weights as an unbroken one.

    Lightning's own checkpoints are pickles, so this writes safetensors in their place.
    """

    def __init__(self, network: Biaffine, schedule: Schedule, workspace: Workspace) -> None:
        super().__init__()
        self.network, self.schedule = network, schedule
        self.checkpoint = workspace.checkpoints and workspace.checkpoints / CHECKPOINT_FILE
        groups = [{"params": own, "pace": pace} for pace, own in schedule.by_pace(network)]
        self.adam = torch.optim.Adam(groups, betas=BETAS, fused=True)
        self.scores: list[float] = []
        self.best: dict[str, Tensor] = {}
        if self.checkpoint and self.checkpoint.exists():
            # Without a checkpoint that it can read, training starts from the beginning.
            with suppress(InputError), CHECKPOINT_FORMAT.open(self.checkpoint) as (arrays, metadata):
                if metadata["key"] == schedule.key:
                    self._resume(arrays, metadata["scores"])

    @property
    def has_stalled(self) -> bool:
        patience = self.schedule.patience or np.inf
        return bool(self.scores) and len(self.scores) - 1 - int(np.argmax(self.scores)) >= patience

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    def on_train_epoch_start(self) -> None:
        seed, self.learning = self.schedule.epoch(len(self.scores))
        torch.manual_seed(seed)

    def _on_device(self, batch: Batch) -> list[Tensor]:
        return [torch.from_numpy(column).to(self.device) for column in batch]

    def training_step(self, step: int) -> Float[Tensor, ""]:
        for group in self.adam.param_groups:
            group["lr"] = self.schedule.rate(len(self.scores), step, group["pace"])
        *inputs, heads, relations = self._on_device(self.learning[step])
        loss = self.network.loss(inputs, heads, relations)
        if self.logger:
            self.log("parser/loss", loss / heads.numel(), batch_size=1)
        return loss / self.schedule.batch_words

    def validation_step(self, *_: Any) -> None:
        held_out = map(self._on_device, self.schedule.held_out)
        right = [(self.network.parse(inputs)[0] == heads).flatten() for *inputs, heads, _ in held_out]
        self.scores.append(100 * torch.cat(right).float().mean().item() if right else 0.0)
        if self.logger and right:
            self.log("parser/held_out_uas", self.scores[-1], batch_size=1)

    def on_train_epoch_end(self) -> None:
        if self.scores[-1] >= max(self.scores):
            self.best = {name: tensor.clone() for name, tensor in self.network.state_dict().items()}
        self.trainer.should_stop = self.has_stalled
        if self.checkpoint:
            arrays = arrays_of("now.", self.network.state_dict()) | arrays_of("best.", self.best)
            for number, state in self.adam.state_dict()["state"].items():
                arrays |= arrays_of(f"adam.{number}.", state)
            CHECKPOINT_FORMAT.save(self.checkpoint, arrays, {"key": self.schedule.key, "scores": self.scores})

    def _resume(self, arrays: dict[str, np.ndarray], scores: list[float]) -> None:
        self.network.load_state_dict(tensors_of("now.", arrays))
        self.best, self.scores = tensors_of("best.", arrays), scores
        groups = self.adam.state_dict()["param_groups"]
        state = {number: tensors_of(f"adam.{number}.", arrays) for own in groups for number in own["params"]}
        for moments in state.values():
            moments["step"] = moments["step"].squeeze()
        self.adam.load_state_dict({"state": state, "param_groups": groups})
        log.info("resuming the parser's training after epoch %d.", len(scores))
