"""The built-in parser: opening it, showing it a language's text, parsing, and saying how sure it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from functools import partial as bound

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuperm.base.errors import InputError
from gpuperm.base.settings import Settings, UniversalSettings
from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus import relations
from gpuperm.corpus.treebank import TaggedText, Trees, indices_in
from gpuperm.evaluation.calibration import Chances, fitted_scale, rescaled
from gpuperm.parsing.biaffine import Rows, States, in_batches
from gpuperm.parsing.completion import BINDING, tree_holding
from gpuperm.parsing.decoding import Arcs, best_trees, favouring
from gpuperm.parsing.loading import BUILTIN, load_parser
from gpuperm.parsing.parser import Judge, Labels, Lesson, TrainableParser, Verdict
from gpuperm.parsing.universal.experts import ENCODER, EncoderExpert, Expert, restored
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.network import PARSING_BATCH_WORDS, Network
from gpuperm.parsing.universal.tendencies import Tendencies

TUNING = {"universal.tuning_rate", "universal.tuning_words"}
TEACHING = {"own_trees.epochs", "own_trees.learning_rate"}
HEAD_TRAINING = {"encoder", "universal.network", "universal.encoder_words", "universal.encoder_epochs"}
TRAINING = {f"universal.{key}" for key in UniversalSettings.model_fields} - TUNING - HEAD_TRAINING
HEAD_TRAINING |= {"universal.learning_rate", "universal.batch_words"}
_ENOUGH_WORDS = 2000
# Scales for the network's log odds, fitted on languages that it had not seen. Its own parses make it too sure.
_UNSEEN_LANGUAGES, _SELF_TRAINED = (0.67, 0.04), (0.45, -0.33)


@dataclass(eq=False)
class UniversalParser(TrainableParser, Judge):
    kind = "universal"
    multilingual = reads_text = True
    uses = frozenset({"device", "seed", "universal.network", *TUNING, *TEACHING})
    network: Network
    treebanks: Sequence[Metadata] = ()
    habits: Habits = field(default_factory=Habits)
    counted: Tendencies = field(default_factory=Tendencies)
    unread: TaggedText | None = None
    """In its habits already. Its first reading waits until a parse needs it."""
    scale: tuple[float, float] = _UNSEEN_LANGUAGES
    annotated: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    experts: Mapping[str, Expert] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.labels = self.network.labels

    @classmethod
    def pretrained(cls, settings: Settings) -> "UniversalParser":
        place = settings.universal.network
        parser = load_parser(BUILTIN if place == "builtin" else place, settings.device)
        if not isinstance(parser, cls) or parser.network.vocabulary is not None:
            held = "a parser of one language" if isinstance(parser, cls) else f"a {parser.kind} parser"
            raise InputError(f"holds {held}.", "Name a folder that gpuperm train --parser universal wrote.", file=place)
        return cls(parser.network, parser.treebanks, experts=parser.experts)

    @classmethod
    def train(cls, lesson: Lesson, settings: Settings, workspace: Workspace = NOWHERE) -> "UniversalParser":
        # Imported here, so that parsing does not wait for Lightning.
        from gpuperm.parsing.universal.tuning import closely_tuned, lightly_tuned

        start = lesson.start or cls.pretrained(settings)
        assert isinstance(start, cls)
        network, habits = start.network, start.habits
        # Foreign trees are read by their own habits.
        parts = [(own, habits) for own in lesson.native]
        parts += [(lesson.foreign, Habits().plus(lesson.foreign.text))] if lesson.foreign else []
        if parts:
            network = lightly_tuned(network, parts, settings, workspace)
        if lesson.own:
            network = closely_tuned(network, lesson.own, habits := habits.plus(lesson.own.text), settings, workspace)
        return cls(network, start.treebanks, habits, scale=_SELF_TRAINED if lesson.native else _UNSEEN_LANGUAGES)

    def knowing(self, text: TaggedText) -> "UniversalParser":
        return replace(self, habits=self.habits.plus(text), counted=self.tendencies, unread=text)

    @cached_property
    def tendencies(self) -> Tendencies:
        if not self.unread:
            return self.counted
        return self.counted.plus(self.unread, bound(self.network.parse, habits=self.habits))

    def advice(self) -> list[str]:
        few = f"the parser has seen only {self.habits.words:,} words of this language, and more tagged text would help"
        return [few] * (self.habits.words < _ENOUGH_WORDS)

    def predict(self, text: TaggedText, partial: Trees | None = None) -> Trees:
        trees = self._best(text, partial)
        if not self._converts(text):
            return trees
        # A given arc must not move, and another's move could then close a circle.
        moved, free = relations.with_ud1_coordination(trees), np.ones(len(text), bool)
        free[text.sentence_of[partial.attached] if partial else []] = False
        return replace(trees, heads=np.where(free[text.sentence_of], moved.heads, trees.heads))

    def _converts(self, text: TaggedText) -> bool:
        return (self.labels.ud_version, text.ud_version) == (2, 1)

    def _scorer(self, text: TaggedText) -> Callable[[Rows], tuple[Arcs, States, States]]:
        known = self.knowing(text)
        inputs, leanings = self.network.inputs(text, known.habits), known.tendencies.leanings(text)

        def scores(rows: Rows) -> tuple[Arcs, States, States]:
            arcs, *states = self.network.module(list(map(self._tensor, inputs(rows))))
            arcs[:, 1:] += self._tensor(leanings(rows, lambda: best_trees(arcs.log_softmax(-1)).cpu().numpy()))
            return arcs.log_softmax(-1), *states

        return scores

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.network.device)

    def _relation_chances(self, states: Sequence[States], heads: Tensor) -> Float[Tensor, "batch words relations"]:
        """Of each relation's base, so that subtypes do not split its vote. They only break its ties."""
        chances = self.network.module.label_scores(states[0], states[1], heads).softmax(-1)
        bases = np.array([relations.base(name) for name in self.labels.relations])
        return chances @ self._tensor(bases[:, None] == bases).float() * (0.999 + 0.001 * chances)

    def _relation_ids(self, trees: Trees) -> np.ndarray:
        """One of the parser's relations with each word's base, or -1."""
        trees = relations.as_ud2(trees) if self.labels.ud_version == 2 else trees
        bases = (
            [relations.base(name.lower()) for name in own] for own in (trees.relation_names, self.labels.relations)
        )
        return indices_in(*bases)[trees.relations]

    def _best(self, text: TaggedText, given: Trees | None) -> Trees:
        scorer, (heads, ids) = self._scorer(text), np.empty((2, text.words), dtype=np.int64)
        hints = np.where(given.attached, -1, self._relation_ids(given)) if given else None

        def fill(rows: Rows) -> None:
            arcs, *states = scorer(rows)
            if hints is not None and (hints[rows] >= 0).any():
                arcs[:, 1:] += self._suiting(states, self._tensor(hints[rows]))
            heads[rows] = best_trees(favouring(arcs, self._tensor(given.heads[rows]) if given else None)).cpu().numpy()
            for at, words in enumerate(rows if given else ()):
                # Only given arcs that cross call for a tree that is not projective.
                if given and ((wanted := given.heads[words]) != heads[words])[wanted >= 0].any():
                    heads[words] = tree_holding(arcs[at].cpu().numpy(), wanted, np.zeros(len(words), bool))
            ids[rows] = self._relation_chances(states, self._tensor(heads[rows])).argmax(-1).cpu().numpy()

        in_batches(text, PARSING_BATCH_WORDS, fill, self.network.device)
        return self.labels.trees(text, heads, ids)

    def _suiting(self, states: Sequence[States], hints: Tensor) -> Float[Tensor, "batch words size"]:
        """How well each head suits the relation of a word that has been given only that."""
        heads = (torch.full_like(hints, head) for head in range(hints.shape[1] + 1))
        chances = [_picked(self._relation_chances(states, head), hints.clamp(min=0)) for head in heads]
        scores = torch.stack(chances, 2).clamp(min=1e-6).log()
        scores[..., 0] = -BINDING / 2
        return scores * (hints >= 0)[..., None]

    def chances(self, *parses: Trees) -> list[Verdict]:
        text, ids = parses[0].text, np.array(list(map(self._relation_ids, parses)))
        heads = np.array([trees.heads.clip(min=0) for trees in parses])
        if self._converts(text):
            own = self._best(text, None)
            heads = np.where(heads == relations.with_ud1_coordination(own).heads, own.heads, heads)
        scorer, (of_heads, of_relations) = self._scorer(text), np.empty((2, *heads.shape))

        def fill(rows: Rows) -> None:
            arcs, *states = scorer(rows)
            for at, chosen in enumerate(self._tensor(heads[:, rows])):
                named = self._tensor(ids[at, rows].clip(min=0))
                of_heads[at, rows] = _picked(arcs[:, 1:], chosen).exp().cpu().numpy()
                of_relations[at, rows] = _picked(self._relation_chances(states, chosen), named).cpu().numpy()

        in_batches(text, PARSING_BATCH_WORDS, fill, self.network.device)
        unnamed = (heads == 0) | [trees.related("_") for trees in parses]
        of_heads = rescaled(of_heads, *self.scale)
        return list(map(Verdict, of_heads, of_heads * np.where(unnamed, 1, of_relations * (ids >= 0))))

    def recalibrated(self, chances: Chances, right: Bool[np.ndarray, " words"]) -> "UniversalParser":
        slope, offset = fitted_scale(chances, right)
        return replace(self, scale=(slope * self.scale[0], slope * self.scale[1] + offset))

    def state(self) -> tuple[Arrays, Metadata]:
        arrays, described = self.network.state()
        experts = {clue: expert.state() for clue, expert in self.experts.items()}
        parts = {"habits": vars(self.habits), "tendencies": vars(self.tendencies)}
        parts |= {f"experts/{clue}": own for clue, (own, _) in experts.items()}
        arrays |= {f"{part}/{name}": array for part, own in parts.items() for name, array in own.items()}
        described |= {"treebanks": self.treebanks, "experts": {clue: own for clue, (_, own) in experts.items()}}
        return arrays, described | ({"scale": self.scale} if self.habits.words else {})

    @classmethod
    def restore(cls, labels: Labels, arrays: Arrays, metadata: Metadata, device: torch.device) -> "UniversalParser":
        network = Network.restore(arrays, metadata, str(device))
        # Built now, so that weights of the wrong shape are reported as damage to the file.
        network.module  # noqa: B018
        counts = Habits(**with_prefix("habits/", arrays)), Tendencies(**with_prefix("tendencies/", arrays))
        experts = restored(with_prefix("experts/", arrays), metadata.get("experts", {}), str(device))
        slope, offset = metadata.get("scale", _UNSEEN_LANGUAGES)
        return cls(network, metadata["treebanks"], *counts, scale=(slope, offset), experts=experts)


def _picked(values: Float[Tensor, "batch words choices"], chosen: Int[Tensor, "batch words"]) -> Tensor:
    return values.take_along_dim(chosen[..., None], 2)[..., 0]
