"""The built-in network's weights, with the names of what it reads and predicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from gpuperm.base.storage import Arrays
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.biaffine import Biaffine, arrays_of, batches, tensors_of
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.universal.counts import Keys
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.reader import CompanyReader, inputs_of

PARSING_BATCH_WORDS = 4000


def weights_of(module: Biaffine) -> Arrays:
    return {name: array.astype(np.float16) for name, array in arrays_of("", module.state_dict()).items()}


@dataclass(frozen=True, eq=False)
class Network:
    labels: Labels
    features: Sequence[str]
    weights: Arrays
    device: str
    vocabulary: Keys | None = None

    def untrained(self, hidden: int) -> Biaffine:
        reader = CompanyReader(len(self.features), 0 if self.vocabulary is None else len(self.vocabulary))
        return Biaffine(reader, len(self.labels.relations), hidden=hidden, layers=2, dropout=0.2)

    def built(self) -> Biaffine:
        """A module of its own for each caller. A new vocabulary has no weights yet, and starts at zero."""
        with torch.random.fork_rng(devices=[]):
            module = self.untrained(len(self.weights["arc.bias"]))
        blank = {name: tensor for name, tensor in module.state_dict().items() if name.startswith("embedding.parts")}
        module.load_state_dict(blank | tensors_of("", self.weights))
        return module

    @cached_property
    def module(self) -> Biaffine:
        return self.built().to(self.device).eval()

    def inputs(self, text: TaggedText, habits: Habits) -> Callable[[np.ndarray], list[np.ndarray]]:
        return inputs_of(text, habits, self.features, self.vocabulary)

    def parse(self, text: TaggedText, habits: Habits) -> Trees:
        """The first reading, in which each sentence is on its own."""
        return self.labels.trees(text, *self.module.parse_text(self.inputs(text, habits), text, None, PARSING_BATCH_WORDS))

    def batched(self, lessons: Sequence[tuple[Trees, Habits]], words: int) -> list[Sequence[np.ndarray]]:
        """Trees of several languages, each read by its own habits, mixed into batches for training."""
        parts = [
            (*self.inputs(trees.text, habits)(np.arange(trees.text.words)), trees.heads, self.labels.relation_ids(trees))
            for trees, habits in lessons
            if len(trees)
        ]
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        text = TaggedText.join([trees.text for trees, _ in lessons])
        shuffled = np.random.default_rng(0).permutation(len(text))
        origins = text.words_of(shuffled)
        return [[column[origins[rows]] for column in columns] for rows in batches(text.select(shuffled), words)]
