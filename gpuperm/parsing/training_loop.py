"""The one loop that trains a network: Adam's steps, early stopping and checkpoints."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.optim.adam import adam

from gpuperm.base.devices import on_one_thread, stop_if_abandoned
from gpuperm.base.errors import InputError, explaining_memory
from gpuperm.base.progress import log, progress
from gpuperm.base.storage import Format
from gpuperm.parsing.biaffine import Biaffine, arrays_of, on_device, tensors_of
from gpuperm.parsing.dropout import draw_from
from gpuperm.parsing.schedule import BETAS, CLIP, Schedule

CHECKPOINT_FORMAT = Format("checkpoint", 2)
CHECKPOINT_FILE = "checkpoint.safetensors"
_MOMENTS = ("exp_avg", "exp_avg_sq", "step")
_STEPS_BETWEEN_LOGS = 5


class TrainingLoop:
    """Each epoch seeds its own generator. So a resumed run ends as an unbroken one, and runs in threads as alone.

    It calls torch's Adam as a function, since importing any optimiser class takes as long as a fine-tuning.
    """

    def __init__(self, network: Biaffine, schedule: Schedule, device: torch.device, folder: Path | None = None) -> None:
        """With a `folder`, each epoch leaves a checkpoint there, and an interrupted run goes on from it."""
        self.network, self.schedule, self.device = network.to(device).train(), schedule, device
        self.checkpoint, self.generator = folder and folder / CHECKPOINT_FILE, torch.Generator(device)
        draw_from(self.generator, network)
        self.groups, weights = schedule.by_pace(network), list(network.parameters())
        self.moments = {own: (torch.zeros_like(own), torch.zeros_like(own), own.new_zeros(())) for own in weights}
        self.scores: list[float] = []
        """Each finished epoch's UAS on the held-out trees, or 0 if there are none."""
        self.best: dict[str, Tensor] = {}
        if self.checkpoint and self.checkpoint.exists():
            # Without a checkpoint that it can read, training starts from the beginning.
            with suppress(InputError), CHECKPOINT_FORMAT.open(self.checkpoint) as (arrays, metadata):
                if metadata["key"] == schedule.key:
                    self._resume(arrays, metadata["scores"])

    @property
    def epochs_left(self) -> int:
        stalled = self.scores and len(self.scores) - 1 - np.argmax(self.scores) >= (self.schedule.patience or np.inf)
        return 0 if stalled else self.schedule.epochs - len(self.scores)

    def begin_epoch(self) -> None:
        seed, self.batches = self.schedule.epoch(len(self.scores))
        self.generator.manual_seed(seed)

    def step(self, number: int) -> Float[Tensor, ""]:
        """Returns the loss of a word."""
        inputs = on_device(self.batches[number], self.device)
        self.network.zero_grad()
        with torch.enable_grad():
            ((loss := self.network.loss(inputs)) / self.schedule.batch_words).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), CLIP)
        for pace, weights in self.groups:
            self._update(
                [own for own in weights if own.grad is not None], self.schedule.rate(len(self.scores), number, pace)
            )
        return loss.detach() / inputs["heads"].numel()

    @torch.no_grad()
    def _update(self, weights: list[torch.nn.Parameter], rate: float) -> None:
        if rows := [(own, own.grad, *self.moments[own]) for own in weights]:
            values, gradients, means, squares, counts = map(list, zip(*rows, strict=True))
            adam(
                values, gradients, means, squares, [], counts, fused=True, amsgrad=False, beta1=BETAS[0],
                beta2=BETAS[1], lr=rate, eps=1e-8, maximize=False,
                weight_decay=self.schedule.weight_decay, decoupled_weight_decay=True,
            )  # fmt: skip

    def end_epoch(self) -> None:
        self.network.eval()
        held_out = (on_device(batch, self.device) for batch in self.schedule.held_out)
        right = [(self.network.parse(inputs)[0] == inputs["heads"]).flatten() for inputs in held_out]
        self.scores.append(100 * torch.cat(right).float().mean().item() if right else 0.0)
        if self.scores[-1] >= max(self.scores):
            self.best = {name: tensor.clone() for name, tensor in self.network.state_dict().items()}
        self.network.train()
        if self.checkpoint:
            arrays = arrays_of("now.", self.network.state_dict()) | arrays_of("best.", self.best)
            for number, own in enumerate(self.moments.values()):
                arrays |= arrays_of(f"adam.{number}.", dict(zip(_MOMENTS, own, strict=True)))
            CHECKPOINT_FORMAT.save(self.checkpoint, arrays, {"key": self.schedule.key, "scores": self.scores})

    def result(self) -> Biaffine:
        self.network.load_state_dict(self.best)
        return self.network.eval()

    def _resume(self, arrays: dict[str, np.ndarray], scores: list[float]) -> None:
        # In version 1, a network had a single embedder.
        arrays = {name.replace(".embedding.", ".embedders.tags."): array for name, array in arrays.items()}
        self.network.load_state_dict(tensors_of("now.", arrays))
        self.best, self.scores = tensors_of("best.", arrays), scores
        for number, own in enumerate(self.moments.values()):
            stored = tensors_of(f"adam.{number}.", arrays)
            for name, moment in zip(_MOMENTS, own, strict=True):
                moment.copy_(stored[name].view_as(moment))
        log.info("resuming the parser's training after epoch %d.", len(scores))


# The batches are so small that a second thread only slows them.
@on_one_thread()
@explaining_memory()
def fine_tuned(network: Biaffine, schedule: Schedule, device: torch.device, logs: Path | None) -> Biaffine:
    """Without Lightning, which takes long to import, and cannot run in threads since it patches classes."""
    loop, losses = TrainingLoop(network, schedule, device), []
    with progress(None, "training the parser", total=schedule.epochs * schedule.steps) as bar:
        while loop.epochs_left:
            loop.begin_epoch()
            for number in range(schedule.steps):
                stop_if_abandoned()
                losses.append(loop.step(number))
                bar.update()
            loop.end_epoch()
    if logs:
        from gpuperm.base.events import EventFile

        events = EventFile(logs)
        for step in range(_STEPS_BETWEEN_LOGS - 1, len(losses), _STEPS_BETWEEN_LOGS):
            events.add_scalar("parser/loss", losses[step].item(), step)
    return loop.result()
