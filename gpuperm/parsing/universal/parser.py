"""The built-in parser: opening it, showing it a language's text, tuning it and parsing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.settings import Settings, UniversalSettings
from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.relations import as_ud2, with_ud1_coordination
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.biaffine import Biaffine, arrays_of, batches, tensors_of
from gpuperm.parsing.loading import BUILTIN, load_parser
from gpuperm.parsing.parser import Labels, Lesson, TrainableParser
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.reader import CompanyReader, Words

TUNING = {"seed", "universal.tuning_rate", "universal.tuning_words"}
TRAINING = {f"universal.{key}" for key in UniversalSettings.model_fields if key != "network"} - TUNING | {
    "seed",
    "device",
}
_ENOUGH_WORDS = 2000
_BATCH_WORDS, _TUNING_BATCH_WORDS = 4000, 300


def new_network(features: int, relations: int, hidden: int) -> Biaffine:
    return Biaffine(CompanyReader(features), relations, hidden=hidden, layers=2, dropout=0.2)


def weights_of(network: Biaffine) -> Arrays:
    return {name: array.astype(np.float16) for name, array in arrays_of("", network.state_dict()).items()}


def batched(
    lessons: Sequence[tuple[Trees, Habits]], labels: Labels, features: Sequence[str], words: int
) -> list[Sequence[np.ndarray]]:
    """Trees of several languages, each read by its own habits, mixed into batches for training."""
    parts = [
        (*Words.of(trees.text, habits, features)[np.arange(trees.text.words)], trees.heads, labels.relation_ids(trees))
        for trees, habits in lessons
        if len(trees)
    ]
    columns, text = (
        list(map(np.concatenate, zip(*parts, strict=True))),
        TaggedText.join([own.text for own, _ in lessons]),
    )
    shuffled = np.random.default_rng(0).permutation(len(text))
    origins = text.words_of(shuffled)
    return [[column[origins[rows]] for column in columns] for rows in batches(text.select(shuffled), words)]


@dataclass(eq=False)
class UniversalParser(TrainableParser):
    kind = "universal"
    multilingual = True
    uses = frozenset({"device", "universal.network", *TUNING})
    labels: Labels
    features: Sequence[str]
    weights: Arrays
    habits: Habits
    device: str
    treebanks: Sequence[Metadata] = ()

    @cached_property
    def network(self) -> Biaffine:
        with torch.random.fork_rng(devices=[]):
            network = new_network(len(self.features), len(self.labels.relations), len(self.weights["arc.bias"]))
        network.load_state_dict(tensors_of("", self.weights))
        return network.to(self.device).eval()

    @classmethod
    def pretrained(cls, settings: Settings) -> "UniversalParser":
        place = settings.universal.network
        parser = load_parser(BUILTIN if place == "builtin" else place, settings.device)
        if not isinstance(parser, cls):
            remedy = "Name a folder that gpuperm train --parser universal wrote."
            raise InputError(f"holds a {parser.kind} parser.", remedy, file=place)
        return replace(parser, habits=Habits())

    @classmethod
    def train(cls, lesson: Lesson, settings: Settings, workspace: Workspace = NOWHERE) -> "UniversalParser":
        """One pass over the lesson, in which the foreign trees are read by their own habits."""
        # Imported here, so that parsing does not wait for Lightning.
        from gpuperm.parsing.course import Schedule, trained

        start, options = lesson.start or cls.pretrained(settings), settings.universal
        assert isinstance(start, cls)
        parts, generator = [(own, start.habits) for own in lesson.native], np.random.default_rng(settings.seed)
        parts += [(lesson.foreign, Habits().plus(lesson.foreign.text))] if lesson.foreign else []
        parts = [
            (as_ud2(own.select(own.text.sample(options.tuning_words, generator))), habits) for own, habits in parts
        ]
        learning = batched(parts, start.labels, start.features, _TUNING_BATCH_WORDS)
        schedule = Schedule(
            batches=lambda _: learning, steps=len(learning), epochs=1, learning_rate=options.tuning_rate,
            batch_words=_TUNING_BATCH_WORDS, seed=settings.seed, key="",
        )  # fmt: skip
        network = trained(
            lambda: replace(start).network, schedule, choose_device(settings.device), Workspace(None, workspace.logs)
        )
        return replace(start, weights=weights_of(network))

    def knowing(self, text: TaggedText) -> "UniversalParser":
        return replace(self, habits=self.habits.plus(text))

    def advice(self) -> list[str]:
        few = f"the parser has seen only {self.habits.words:,} words of this language, and more tagged text would help"
        return [few] * (self.habits.words < _ENOUGH_WORDS)

    def predict(self, text: TaggedText, partial: Trees | None = None) -> Trees:
        words = Words.of(text, self.habits.plus(text), self.features)
        trees = self.labels.trees(text, *self.network.parse_text(words.__getitem__, text, partial, _BATCH_WORDS))
        return with_ud1_coordination(trees) if text.ud_version == 1 and partial is None else trees

    def state(self) -> tuple[Arrays, Metadata]:
        habits = {f"habits/{name}": array for name, array in vars(self.habits).items()}
        arrays = habits | {f"network/{name}": array for name, array in self.weights.items()}
        return arrays, {"features": self.features, "treebanks": self.treebanks}

    @classmethod
    def restore(cls, labels: Labels, arrays: Arrays, metadata: Metadata, device: torch.device) -> "UniversalParser":
        weights, habits = with_prefix("network/", arrays), Habits(**with_prefix("habits/", arrays))
        parser = cls(labels, metadata["features"], weights, habits, str(device), metadata["treebanks"])
        # Built now, so that weights of the wrong shape are reported as damage to the file.
        parser.network  # noqa: B018
        return parser
