"""The built-in network's weights, with the names of what it reads and predicts."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from threading import Lock

import numpy as np
import torch

from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.corpus.treebank import GUESSED, TaggedText, Trees
from gpuperm.parsing.biaffine import Biaffine, arrays_of, batches, tensors_of
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.universal.clued import READERS, TaggingBiaffine
from gpuperm.parsing.universal.counts import TAGS, Keys
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.reader import CompanyReader, inputs_of

PARSING_BATCH_WORDS = 4000
TRUTH = "truth"
"""The clue that holds the right tags of a text with guessed ones, for training."""
_GLOBAL_RANDOMNESS = Lock()


def weights_of(module: Biaffine) -> Arrays:
    return {name: array.astype(np.float16) for name, array in arrays_of("", module.state_dict()).items()}


@dataclass(frozen=True, eq=False)
class Network:
    labels: Labels
    features: Sequence[str]
    weights: Arrays
    device: str
    vocabulary: Keys | None = None
    clue: str | None = None
    """An expert's: the name of the clue that it reads too."""
    clue_width: int = 0

    def untrained(self, hidden: int) -> Biaffine:
        sizes, shape = (
            (len(self.features), 0 if self.vocabulary is None else len(self.vocabulary)),
            len(self.labels.relations),
        )
        if self.clue:
            reader = READERS[self.clue](*sizes, self.clue_width)
            return TaggingBiaffine(reader, shape, hidden=hidden, layers=2, dropout=0.2)
        return Biaffine(CompanyReader(*sizes), shape, hidden=hidden, layers=2, dropout=0.2)

    def built(self) -> Biaffine:
        """A module of its own for each caller."""
        with _GLOBAL_RANDOMNESS, torch.random.fork_rng(devices=[]):
            module = self.untrained(len(self.weights["arc.bias"]))
        module.load_state_dict(tensors_of("", self.weights))
        return module

    def begun(self) -> Biaffine:
        """To be trained further. A new clue has no weights yet."""
        module = self.untrained(len(self.weights["arc.bias"]))
        module.load_state_dict(module.state_dict() | tensors_of("", self.weights))
        return module

    @cached_property
    def module(self) -> Biaffine:
        return self.built().to(self.device).eval()

    def inputs(self, text: TaggedText, habits: Habits) -> Callable[[np.ndarray], list[np.ndarray]]:
        usual = inputs_of(text, habits, self.features, self.vocabulary)
        if not self.clue:
            return usual
        clue, guessed = text.clues[self.clue], text.clues.get(GUESSED, np.zeros(text.words, bool))
        tags = text.clues.get(TRUTH, text.tags_in(TAGS)) + 2
        return lambda words: [clue[words], guessed[words], tags[words], *usual(words)[1:]]

    def parse(self, text: TaggedText, habits: Habits) -> Trees:
        """The first reading, in which each sentence is on its own."""
        return self.labels.trees(
            text, *self.module.parse_text(self.inputs(text, habits), text, None, PARSING_BATCH_WORDS)
        )

    def batched(self, lessons: Sequence[tuple[Trees, Habits]], words: int) -> list[Sequence[np.ndarray]]:
        """Trees of several languages, each read by its own habits, mixed into batches for training."""
        parts = [
            (
                *self.inputs(trees.text, habits)(np.arange(trees.text.words)),
                trees.heads,
                self.labels.relation_ids(trees),
            )
            for trees, habits in lessons
            if len(trees)
        ]
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        text = TaggedText.join([replace(trees.text, clues={}) for trees, _ in lessons])
        shuffled = np.random.default_rng(0).permutation(len(text))
        origins = text.words_of(shuffled)
        return [[column[origins[rows]] for column in columns] for rows in batches(text.select(shuffled), words)]

    def state(self) -> tuple[Arrays, Metadata]:
        arrays = {f"network/{name}": array for name, array in self.weights.items()}
        arrays |= {} if self.vocabulary is None else {"vocabulary": self.vocabulary}
        clued = {"clue_width": self.clue_width} if self.clue else {}
        return arrays, {"features": self.features, "labels": asdict(self.labels), **clued}

    @classmethod
    def restore(cls, arrays: Arrays, described: Metadata, device: str, clue: str | None = None) -> "Network":
        weights, vocabulary = with_prefix("network/", arrays), arrays.get("vocabulary")
        labels, width = Labels(**described["labels"]), described.get("clue_width", 0)
        return cls(labels, described["features"], weights, device, vocabulary, clue, width)
