"""The neural parser: a biaffine network that reads tags, trained on one treebank."""

from dataclasses import dataclass
from functools import partial as bound

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from gpuperm.base.devices import choose_device
from gpuperm.base.settings import NeuralSettings, Settings
from gpuperm.base.storage import Arrays, Metadata, digest
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.biaffine import Biaffine, arrays_of, batches, tensors_of
from gpuperm.parsing.parser import Labels, Lesson, TrainableParser
from gpuperm.parsing.schedule import Batch, Schedule

_HELD_OUT_SHARE = 0.1
_MOST_HELD_OUT = 500
_FEWEST_TO_HOLD_OUT = 50
_FEWEST_STEPS_AN_EPOCH = 20
_UNKNOWN_TAG = 1
_TAG_DROPOUT = 0.05


class TagReader(nn.Embedding):
    """Tag 0 is the root."""

    width = 32

    def forward(self, tags: Int[Tensor, "batch words"]) -> Float[Tensor, "batch size width"]:
        if self.training:
            tags = tags.masked_fill(torch.rand(tags.shape, device=tags.device) < _TAG_DROPOUT, _UNKNOWN_TAG)
        return super().forward(nn.functional.pad(tags, (1, 0)))


def tag_network(labels: Labels, options: NeuralSettings) -> Biaffine:
    reader = TagReader(len(labels.tags) + 2, TagReader.width)
    return Biaffine(reader, len(labels.relations), **options.model_dump(include={"hidden", "layers", "dropout"}))


@dataclass(eq=False)
class NeuralParser(TrainableParser):
    kind = "neural"
    uses = frozenset({"seed", "device", "neural"})
    labels: Labels
    settings: NeuralSettings
    network: Biaffine

    @classmethod
    def train(cls, lesson: Lesson, settings: Settings, workspace: Workspace = NOWHERE) -> "NeuralParser":
        # Imported here, so that parsing does not wait for Lightning.
        from gpuperm.parsing.course import trained

        trees, labels, options = lesson.trees, lesson.labels, settings.neural
        order = np.random.default_rng(settings.seed).permutation(len(trees))
        held = min(int(len(trees) * _HELD_OUT_SHARE), _MOST_HELD_OUT) if len(trees) >= _FEWEST_TO_HOLD_OUT else 0

        def batched(part: Trees, words: int) -> list[Batch]:
            columns = labels.tag_ids(part.text), part.heads, labels.relation_ids(part)
            return [[column[rows] for column in columns] for rows in batches(part.text, words)]

        learning = batched(trees.select(order[held:]), options.batch_words)
        learning *= -(-_FEWEST_STEPS_AN_EPOCH // len(learning))
        schedule = Schedule(
            batches=lambda _: learning,
            steps=len(learning),
            # With too few sentences to spare any, the best epoch is judged on the training trees.
            held_out=batched(trees.select(order[:held] if held else order), 8 * options.batch_words),
            seed=settings.seed,
            key=digest(trees.digest, options.model_dump(), settings.seed),
            **options.model_dump(include={"epochs", "patience", "learning_rate", "batch_words"}),
        )
        network = trained(bound(tag_network, labels, options), schedule, choose_device(settings.device), workspace)
        return cls(labels, options, network)

    def predict(self, text: TaggedText, partial: Trees | None = None) -> Trees:
        tags, words = self.labels.tag_ids(text), 8 * self.settings.batch_words
        return self.labels.trees(text, *self.network.parse_text(lambda rows: [tags[rows]], text, partial, words))

    def state(self) -> tuple[Arrays, Metadata]:
        return arrays_of("", self.network.state_dict()), {"network": self.settings.model_dump()}

    @classmethod
    def restore(cls, labels: Labels, arrays: Arrays, metadata: Metadata, device: torch.device) -> "NeuralParser":
        settings = NeuralSettings(**metadata["network"])
        network = tag_network(labels, settings)
        network.load_state_dict(tensors_of("", arrays))
        return cls(labels, settings, network.to(device).eval())
