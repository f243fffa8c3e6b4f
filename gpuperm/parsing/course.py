"""Training a network through Lightning, with early stopping and checkpoints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base import training
from gpuperm.base.progress import log
from gpuperm.base.storage import Format
from gpuperm.base.workspace import Workspace
from gpuperm.parsing.biaffine import Biaffine, arrays_of, tensors_of

CHECKPOINT_FORMAT = Format("checkpoint", 1)
CHECKPOINT_FILE = "checkpoint.safetensors"
_WARM_UP = 0.02
Batch = Sequence[np.ndarray]
"""The network's inputs, then the heads and the relations."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    batches: Callable[[int], Sequence[Batch]]
    """From the number of an epoch. They are shuffled, and gone round again if they are fewer than `steps`."""
    steps: int
    epochs: int
    learning_rate: float
    batch_words: int
    seed: int
    key: str
    """Stands for all of the above. A checkpoint is resumed only under the same key."""
    held_out: Sequence[Batch] = ()
    patience: int | None = None
    paces: Mapping[str, float] = field(default_factory=dict)
    """For parameters that learn at a multiple of the rate."""


def trained(build: Callable[[], Biaffine], schedule: Schedule, device: torch.device, workspace: Workspace) -> Biaffine:
    """Each epoch leaves a checkpoint in the workspace, and an interrupted run goes on from it."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(schedule.seed)
        course = _Course(build().to(device).train(), schedule, workspace)
        if (epochs := schedule.epochs - len(course.scores)) and not course.has_stalled:
            training.fit(
                course, range(schedule.steps), held_out=range(1), epochs=epochs, steps=epochs * schedule.steps,
                title="training the parser", device=device, logs=workspace.logs, clip=5.0,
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
        paces = {tensor: schedule.paces.get(name, 1.0) for name, tensor in network.named_parameters()}
        groups = [{"params": list(own), "pace": pace} for pace, own in groupby(paces, paces.__getitem__)]
        self.adam = torch.optim.Adam(groups, betas=(0.9, 0.95), fused=True)
        self.scores: list[float] = []
        self.best: dict[str, Tensor] = {}
        if self.checkpoint and self.checkpoint.exists():
            with CHECKPOINT_FORMAT.open(self.checkpoint) as (arrays, metadata):
                if metadata["key"] == schedule.key:
                    self._resume(arrays, metadata["scores"])

    @property
    def has_stalled(self) -> bool:
        patience = self.schedule.patience or np.inf
        return bool(self.scores) and len(self.scores) - 1 - int(np.argmax(self.scores)) >= patience

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    def on_train_epoch_start(self) -> None:
        epoch = len(self.scores)
        generator, self.learning = np.random.default_rng([self.schedule.seed, epoch]), self.schedule.batches(epoch)
        torch.manual_seed(generator.integers(2**31))
        self.order = np.resize(generator.permutation(len(self.learning)), self.schedule.steps)

    def _set_rates(self, step: int) -> None:
        """They rise briefly, then fall to nothing."""
        done = (len(self.scores) * self.schedule.steps + step + 0.5) / (self.schedule.epochs * self.schedule.steps)
        for group in self.adam.param_groups:
            group["lr"] = self.schedule.learning_rate * group["pace"] * min(done / _WARM_UP, 1 - done)

    def _on_device(self, batch: Batch) -> list[Tensor]:
        return [torch.from_numpy(column).to(self.device) for column in batch]

    def training_step(self, step: int) -> Float[Tensor, ""]:
        self._set_rates(step)
        *inputs, heads, relations = self._on_device(self.learning[self.order[step]])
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
