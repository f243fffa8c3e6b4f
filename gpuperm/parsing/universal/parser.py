"""The built-in parser: opening it, showing it a language's text, parsing, and saying how sure it is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from functools import partial as bound

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings, UniversalSettings
from gpuperm.base.storage import Arrays, Metadata, with_prefix
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus import relations
from gpuperm.corpus.treebank import TaggedText, Trees, indices_in
from gpuperm.evaluation.calibration import Chances, fitted_scale, rescaled
from gpuperm.parsing.biaffine import Rows, in_batches
from gpuperm.parsing.completion import BINDING, tree_holding
from gpuperm.parsing.decoding import Arcs, Heads, best_trees, favouring
from gpuperm.parsing.encoder import opened_encoder
from gpuperm.parsing.loading import BUILTIN, load_parser
from gpuperm.parsing.parser import Judge, Labels, Lesson, TrainableParser, Verdict
from gpuperm.parsing.universal.experts import ENCODER, TAGGER, EncoderExpert, Expert, restored
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.network import PARSING_BATCH_WORDS, Network
from gpuperm.parsing.universal.tendencies import Tendencies
from gpuperm.parsing.universal.tuning import closely_tuned, lightly_tuned

TUNING = {"universal.tuning_rate", "universal.tuning_words"}
TEACHING = {"own_trees.epochs", "own_trees.learning_rate"}
HEAD_TRAINING = {"encoder", "universal.network", "universal.encoder_words", "universal.encoder_epochs"}
TRAINING = {f"universal.{key}" for key in UniversalSettings.model_fields} - TUNING - HEAD_TRAINING
HEAD_TRAINING |= {"universal.learning_rate", "universal.batch_words"}
Naming = Callable[[Heads], Float[Tensor, "batch words relations"]]
"""The chances of each relation's base under some heads, so that subtypes do not split its vote. They break its ties."""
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
        parser = cls(parser.network, parser.treebanks, experts=parser.experts)
        return parser.with_encoder(settings.encoder) if settings.encoder or place == "builtin" else parser

    @classmethod
    def train(cls, lesson: Lesson, settings: Settings, workspace: Workspace = NOWHERE) -> "UniversalParser":
        start = lesson.start or cls.pretrained(settings)
        assert isinstance(start, cls)
        network, habits = start.network, start.habits
        # Foreign trees are read by their own habits.
        parts = [(own, habits) for own in lesson.native]
        parts += [(lesson.foreign, Habits().plus(lesson.foreign.text))] if lesson.foreign else []
        if parts:
            network = lightly_tuned(network, parts, settings, workspace)
        experts = dict(start.experts)
        if own := lesson.own:
            habits = habits.plus(own.text)
            network = closely_tuned(network, own, habits, settings, workspace, lesson.trust)
            for clue, expert in experts.items():
                if text := expert.lesson(own.text):
                    tuned = closely_tuned(expert.network, replace(own, text=text), habits, settings, NOWHERE)
                    experts[clue] = replace(expert, network=tuned)
        scale = _SELF_TRAINED if lesson.native else _UNSEEN_LANGUAGES
        return cls(network, start.treebanks, habits, scale=scale, experts=experts)

    @property
    def _head(self) -> EncoderExpert | None:
        return head if isinstance(head := self.experts.get(ENCODER), EncoderExpert) else None

    @property
    def has_encoder(self) -> bool:
        return self._head is not None

    def with_encoder(self, name: str | None) -> "UniversalParser":
        """With its own head for that encoder, or else the built-in parser's. None takes the head away."""
        others = {clue: expert for clue, expert in self.experts.items() if clue != ENCODER}
        if name is None:
            return replace(self, experts=others)
        fingerprint = opened_encoder(name, self.network.device).fingerprint
        owner = self if self._head else load_parser(BUILTIN, self.network.device)
        head = owner._head if isinstance(owner, UniversalParser) else None
        if not head or head.fingerprint != fingerprint:
            remedy = "Fit one with gpuperm train --encoder, and give its folder as --model or universal.network."
            raise InputError(
                f"the parser has no head for this encoder{f', only for {head.name}' if head else ''}.",
                remedy,
                file=name,
            )
        if not self._head and head.network.labels != self.labels:
            log.warning("the encoder helps only with the tags of this parser. Give --encoder to transfer for more.")
        credits = {credit["treebank"]: credit for credit in [*self.treebanks, *owner.treebanks]}
        return replace(self, experts=others | {ENCODER: head.found_at(name)}, treebanks=list(credits.values()))

    def meeting(self, text: TaggedText, *, has_tags: bool) -> "UniversalParser":
        if not (head := self._head):
            return self
        if not text.has_forms:
            log.warning("the encoder does not apply to text that has no words.")
            return self
        head = head.meeting(text) if head.familiarity is None else head
        head.tell(has_tags=has_tags)
        return replace(self, experts={**self.experts, ENCODER: head})

    def tag_scores(self, text: TaggedText) -> Float[np.ndarray, "words tags"] | None:
        """What the experts think of each word's tag, if any has a clue."""
        voters = [expert for expert in self.experts.values() if expert.say(text)]
        habits = self.habits.plus(text) if TAGGER in text.clues else self.habits
        return np.sum([own.say(text) * own.tag_scores(text, habits) for own in voters], 0) if voters else None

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

    def _scorer(self, text: TaggedText) -> Callable[[Rows], tuple[Arcs, Naming]]:
        """An expert that has not learned the user's conventions has no say in the tree."""
        known = self.knowing(text)
        experts = [own for own in self.experts.values() if own.say(text) and own.network.labels == self.labels]
        networks, leanings = [self.network, *(own.network for own in experts)], known.tendencies.leanings(text)
        readings, says = [text, *(own.reading(text) for own in experts)], [1, *(own.say(text) for own in experts)]
        voters = [(own.module, own.inputs(read, known.habits)) for own, read in zip(networks, readings, strict=True)]
        bases = np.array([relations.base(name) for name in self.labels.relations])
        same_base = self._tensor(bases[:, None] == bases).float()

        def voted(opinions: Iterable[Tensor]) -> Tensor:
            return torch.stack([say / sum(says) * own for say, own in zip(says, opinions, strict=True)]).sum(0)

        def scores(rows: Rows) -> tuple[Arcs, Naming]:
            outputs = [module(list(map(self._tensor, inputs(rows)))) for module, inputs in voters]
            arcs, first = voted(own[0] for own in outputs), outputs[0][0]
            arcs[:, 1:] += self._tensor(leanings(rows, lambda: best_trees(first.log_softmax(-1)).cpu().numpy()))

            def naming(heads: Tensor) -> Tensor:
                pairs = zip(networks, outputs, strict=True)
                chances = voted(own.module.label_scores(said[1], said[2], heads) for own, said in pairs).softmax(-1)
                return chances @ same_base * (0.999 + 0.001 * chances)

            return arcs.log_softmax(-1), naming

        return scores

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.network.device)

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
            arcs, naming = scorer(rows)
            if hints is not None and (hints[rows] >= 0).any():
                arcs[:, 1:] += self._suiting(naming, self._tensor(hints[rows]))
            heads[rows] = best_trees(favouring(arcs, self._tensor(given.heads[rows]) if given else None)).cpu().numpy()
            for at, words in enumerate(rows if given else ()):
                # Only given arcs that cross call for a tree that is not projective.
                if given and ((wanted := given.heads[words]) != heads[words])[wanted >= 0].any():
                    heads[words] = tree_holding(arcs[at].cpu().numpy(), wanted, np.zeros(len(words), bool))
            ids[rows] = naming(self._tensor(heads[rows])).argmax(-1).cpu().numpy()

        in_batches(text, PARSING_BATCH_WORDS, fill, self.network.device)
        return self.labels.trees(text, heads, ids)

    def _suiting(self, naming: Naming, hints: Tensor) -> Float[Tensor, "batch words size"]:
        """How well each head suits the relation of a word that has been given only that."""
        heads = (torch.full_like(hints, head) for head in range(hints.shape[1] + 1))
        chances = [_picked(naming(head), hints.clamp(min=0)) for head in heads]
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
            arcs, naming = scorer(rows)
            for at, chosen in enumerate(self._tensor(heads[:, rows])):
                named = self._tensor(ids[at, rows].clip(min=0))
                of_heads[at, rows] = _picked(arcs[:, 1:], chosen).exp().cpu().numpy()
                of_relations[at, rows] = _picked(naming(chosen), named).cpu().numpy()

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
