"""The neural parser: batching, training with early stopping, and checkpoints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuperm.base import training
from gpuperm.base.devices import choose_device
from gpuperm.base.progress import log
from gpuperm.base.settings import NeuralSettings, Settings
from gpuperm.base.storage import Arrays, Format, Metadata, digest, with_prefix
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.biaffine import Biaffine
from gpuperm.parsing.parser import Labels, Lesson, TrainableParser

CHECKPOINT_FORMAT = Format("checkpoint", 1)
CHECKPOINT_FILE = "checkpoint.safetensors"
_HELD_OUT_SHARE = 0.1
_MOST_HELD_OUT = 500
_FEWEST_TO_HOLD_OUT = 50
_FEWEST_STEPS_AN_EPOCH = 20
Batch = tuple[Tensor, ...]


def batches(text: TaggedText, words: int) -> list[Int[np.ndarray, "batch words"]]:
    """Word indices in batches of about `words` words, each of sentences of one length."""
    found = []
    for length in np.unique(text.lengths):
        rows = text.offsets[:-1][text.lengths == length, None] + np.arange(length)
        found += np.array_split(rows, min(len(rows), -(-rows.size // words)))
    return found


@dataclass(eq=False)
class NeuralParser(TrainableParser):
    kind = "neural"
    uses = frozenset({"seed", "device", "neural"})
    labels: Labels
    settings: NeuralSettings
    network: Biaffine

    @classmethod
    def train(cls, lesson: Lesson, settings: Settings, workspace: Workspace = NOWHERE) -> "NeuralParser":
        """Each epoch leaves a checkpoint in the workspace, and an interrupted run goes on from it."""
        trees, (folder, logs) = lesson.trees, workspace
        labels, options, device = Labels.of(trees), settings.neural, choose_device(settings.device)
        order = np.random.default_rng(settings.seed).permutation(len(trees))
        held = min(int(len(trees) * _HELD_OUT_SHARE), _MOST_HELD_OUT) if len(trees) >= _FEWEST_TO_HOLD_OUT else 0

        def tensors(part: Trees, words: int) -> list[Batch]:
            columns = labels.tag_ids(part.text), part.heads, labels.relation_ids(part)
            return [
                tuple(torch.from_numpy(column[rows]).to(device) for column in columns)
                for rows in batches(part.text, words)
            ]

        learning = tensors(trees.select(order[held:]), options.batch_words)
        learning *= -(-_FEWEST_STEPS_AN_EPOCH // len(learning))
        # With too few sentences to spare any, the best epoch is judged on the training trees.
        held_out = tensors(trees.select(order[:held] if held else order), 8 * options.batch_words)
        with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
            torch.manual_seed(settings.seed)
            network = Biaffine(len(labels.tags), len(labels.relations), options).to(device)
            key = digest(trees.digest, options.model_dump(), settings.seed)
            course = _Course(network, learning, held_out, settings, folder / CHECKPOINT_FILE if folder else None, key)
            if (epochs := options.epochs - course.epochs_done) and not course.has_stalled:
                training.fit(
                    course, range(len(learning)), held_out=range(1), epochs=epochs, steps=epochs * len(learning),
                    title="training the parser", device=device, logs=logs, clip=5.0,
                )  # fmt: skip
        network.load_state_dict(course.best)
        return cls(labels, options, network.eval())

    def predict(self, text: TaggedText, partial: Trees | None = None) -> Trees:
        tags, device = self.labels.tag_ids(text), self.network.distance.device
        heads, relations = np.empty((2, text.words), dtype=np.int64)
        for rows in batches(text, 8 * self.settings.batch_words):
            given = None if partial is None else torch.from_numpy(partial.heads[rows]).to(device)
            found = self.network.parse(torch.from_numpy(tags[rows]).to(device), given)
            heads[rows], relations[rows] = torch.stack(found).cpu().numpy()
        return self.labels.trees(text, heads, relations)

    def state(self) -> tuple[Arrays, Metadata]:
        return _arrays("", self.network.state_dict()), {"network": self.settings.model_dump()}

    @classmethod
    def restore(cls, labels: Labels, arrays: Arrays, metadata: Metadata, device: torch.device) -> "NeuralParser":
        settings = NeuralSettings(**metadata["network"])
        network = Biaffine(len(labels.tags), len(labels.relations), settings)
        network.load_state_dict(_tensors("", arrays))
        return cls(labels, settings, network.to(device).eval())


def _arrays(prefix: str, tensors: dict[str, Tensor]) -> Arrays:
    return {prefix + name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}


def _tensors(prefix: str, arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in with_prefix(prefix, arrays).items()}


class _Course(pl.LightningModule):
    """Each epoch seeds itself, so a resumed run ends with the same weights as an unbroken one.

    Lightning's own checkpoints are pickles, so this writes safetensors in their place.
    """

    def __init__(
        self,
        network: Biaffine,
        learning: list[Batch],
        held_out: list[Batch],
        settings: Settings,
        checkpoint: Path | None,
        key: str,
    ) -> None:
        super().__init__()
        self.network, self.learning, self.held_out = network, learning, held_out
        self.options, self.seed, self.checkpoint, self.key = settings.neural, settings.seed, checkpoint, key
        self.adam = torch.optim.Adam(network.parameters(), betas=(0.9, 0.95))
        self.scores: list[float] = []
        self.best: dict[str, Tensor] = {}
        if checkpoint and checkpoint.exists():
            self._resume(checkpoint)

    @property
    def epochs_done(self) -> int:
        return len(self.scores)

    @property
    def has_stalled(self) -> bool:
        return bool(self.scores) and self.epochs_done - 1 - int(np.argmax(self.scores)) >= self.options.patience

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    def on_train_epoch_start(self) -> None:
        generator = np.random.default_rng([self.seed, self.epochs_done])
        torch.manual_seed(generator.integers(2**31))
        self.order = generator.permutation(len(self.learning))
        self.adam.param_groups[0]["lr"] = self.options.learning_rate * (1 - self.epochs_done / self.options.epochs)

    def training_step(self, step: int) -> Float[Tensor, ""]:
        batch = self.learning[self.order[step]]
        loss = self.network.loss(*batch)
        if self.logger:
            self.log("parser/loss", loss / batch[0].numel(), batch_size=1)
        return loss / self.options.batch_words

    def validation_step(self, *_: Any) -> None:
        right = torch.cat([(self.network.parse(tags)[0] == heads).flatten() for tags, heads, _ in self.held_out])
        self.scores.append(100 * right.float().mean().item())
        if self.logger:
            self.log("parser/held_out_uas", self.scores[-1], batch_size=1)

    def on_train_epoch_end(self) -> None:
        if self.scores[-1] >= max(self.scores):
            self.best = {name: tensor.clone() for name, tensor in self.network.state_dict().items()}
        self.trainer.should_stop = self.has_stalled
        if self.checkpoint:
            arrays = _arrays("now.", self.network.state_dict()) | _arrays("best.", self.best)
            for number, state in self.adam.state_dict()["state"].items():
                arrays |= _arrays(f"adam.{number}.", state)
            CHECKPOINT_FORMAT.save(self.checkpoint, arrays, {"key": self.key, "scores": self.scores})

    def _resume(self, checkpoint: Path) -> None:
        with CHECKPOINT_FORMAT.open(checkpoint) as (arrays, metadata):
            if metadata["key"] == self.key:
                self.network.load_state_dict(_tensors("now.", arrays))
                self.best, self.scores = _tensors("best.", arrays), metadata["scores"]
                groups = self.adam.state_dict()["param_groups"]
                state = {number: _tensors(f"adam.{number}.", arrays) for number in groups[0]["params"]}
                for moments in state.values():
                    moments["step"] = moments["step"].squeeze()
                self.adam.load_state_dict({"state": state, "param_groups": groups})
                log.info("resuming the parser's training after epoch %d.", self.epochs_done)
