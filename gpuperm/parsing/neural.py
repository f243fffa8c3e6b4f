"""The neural parser: a biaffine network that reads tags, trained on one treebank."""

from dataclasses import dataclass
from functools import partial as bound

import numpy as np
import torch
from torch import nn

from gpuperm.base.devices import choose_device
from gpuperm.base.settings import NeuralSettings, Settings
from gpuperm.base.storage import Arrays, Metadata, digest
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.batching import Rows, batches, in_batches
from gpuperm.parsing.biaffine import (
    FIRST_TAG,
    UNKNOWN_TAG,
    Batch,
    Biaffine,
    Embedder,
    Scores,
    TagInput,
    Vectors,
    arrays_of,
    tensors_of,
)
from gpuperm.parsing.constrained import Alternatives
from gpuperm.parsing.parser import Labels, TrainableParser, TrainingSet
from gpuperm.parsing.schedule import Schedule

_HELD_OUT_SHARE = 0.1
_MOST_HELD_OUT = 500
_FEWEST_TO_HOLD_OUT = 50
_FEWEST_STEPS_AN_EPOCH = 20
_TAG_DROPOUT, _WIDTH = 0.05, 32


class _TagEmbedder(Embedder):
    def __init__(self, tags: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(nn.init.normal_(torch.empty(FIRST_TAG + tags, _WIDTH)))

    def forward(self, tags: TagInput) -> tuple[Vectors, TagInput]:
        ids = tags.ids
        if self.training:
            ids = torch.where(self.dropout.kept(_TAG_DROPOUT, *ids.shape, device=ids.device), ids, UNKNOWN_TAG)
        return nn.functional.embedding(nn.functional.pad(ids, (1, 0)), self.weight), tags


def tag_network(labels: Labels, options: NeuralSettings) -> Biaffine:
    sizes = options.model_dump(include={"hidden", "layers", "dropout"})
    return Biaffine({"tags": _TagEmbedder(len(labels.tags))}, len(labels.relations), width=_WIDTH, **sizes)


@dataclass(eq=False)
class NeuralParser(TrainableParser):
    kind = "neural"
    uses = frozenset({"seed", "device", "neural"})
    labels: Labels
    settings: NeuralSettings
    network: Biaffine

    @classmethod
    def train(cls, examples: TrainingSet, settings: Settings, workspace: Workspace = NOWHERE) -> "NeuralParser":
        # Imported here, so that parsing does not wait for Lightning.
        from gpuperm.parsing.lightning_driver import trained

        trees, labels, options = examples.trees, examples.labels, settings.neural
        order = np.random.default_rng(settings.seed).permutation(len(trees))
        held = min(int(len(trees) * _HELD_OUT_SHARE), _MOST_HELD_OUT) if len(trees) >= _FEWEST_TO_HOLD_OUT else 0

        def batched(part: Trees, words: int) -> list[Batch]:
            columns = {"tags": labels.tag_ids(part.text), "heads": part.heads, "relations": labels.relation_ids(part)}
            return [{name: column[rows] for name, column in columns.items()} for rows in batches(part.text, words)]

        learning = batched(trees.select(order[held:]), options.batch_words)
        learning *= -(-_FEWEST_STEPS_AN_EPOCH // len(learning))
        schedule = Schedule(
            batches=lambda _: learning,
            steps=len(learning),
            # With too few sentences to spare any, the best epoch is chosen on the training trees.
            held_out=batched(trees.select(order[:held] if held else order), 8 * options.batch_words),
            seed=settings.seed,
            key=digest(trees.digest, options.model_dump(), settings.seed),
            **options.model_dump(include={"epochs", "patience", "learning_rate", "batch_words"}),
        )
        network = trained(bound(tag_network, labels, options), schedule, choose_device(settings.device), workspace)
        return cls(labels, options, network)

    def predict(self, text: TaggedText, partial: Trees | None = None) -> Trees:
        tags, words = self.labels.tag_ids(text), 8 * self.settings.batch_words
        return self.labels.trees(
            text, *self.network.parse_text(lambda rows: {"tags": tags[rows]}, text, partial, words)
        )

    def alternatives(self, trees: Trees) -> Alternatives:
        text, device, arcs = trees.text, self.network.distance.device, dict[int, np.ndarray]()
        tags, relations = self.labels.tag_ids(text), np.empty((text.words, len(self.labels.relations)))

        def fill(rows: Rows, found: Scores) -> None:
            (scores, as_dependent, as_head), heads = found, torch.from_numpy(trees.heads[rows]).to(device)
            relations[rows] = self.network.label_scores(as_dependent, as_head, heads).log_softmax(-1).cpu().numpy()
            arcs.update(zip(text.sentence_of[rows[:, 0]].tolist(), scores.log_softmax(-1).cpu().numpy(), strict=True))

        read = bound(self.network.read, lambda rows: {"tags": tags[rows]})
        in_batches(text, 8 * self.settings.batch_words, read, fill, device)
        return Alternatives(arcs.__getitem__, relations, self.labels.relations)

    def state(self) -> tuple[Arrays, Metadata]:
        return arrays_of("", self.network.state_dict()), {"network": self.settings.model_dump()}

    @classmethod
    def restore(cls, labels: Labels, arrays: Arrays, metadata: Metadata, device: torch.device) -> "NeuralParser":
        settings = NeuralSettings(**metadata["network"])
        network = tag_network(labels, settings)
        network.load_state_dict(tensors_of("", arrays))
        return cls(labels, settings, network.to(device).eval())
