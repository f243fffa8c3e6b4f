"""Training the universal parser on many treebanks, and on new languages that are made from them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.progress import progress
from gpuperm.base.scope import only, updated
from gpuperm.base.settings import OrderSettings, Settings
from gpuperm.base.storage import Metadata, digest
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.relations import wholly_ud2
from gpuperm.corpus.treebank import Trees
from gpuperm.methods import variation
from gpuperm.order.model import OrderModel
from gpuperm.order.supervised import fit_order_model
from gpuperm.parsing.course import trained
from gpuperm.parsing.encoder import opened_encoder
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.schedule import Batch, Schedule
from gpuperm.parsing.universal.counts import TAGS
from gpuperm.parsing.universal.experts import (
    ENCODER,
    TAGGER,
    EncoderExpert,
    Expert,
    moments_of,
    standardised,
    with_evidence,
)
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.network import TRUTH, Network, weights_of
from gpuperm.parsing.universal.parser import HEAD_TRAINING, TRAINING, UniversalParser
from gpuperm.parsing.universal.reader import features_in
from gpuperm.tagging.tagger import Tagger

_TEXT_WORDS = 8000
_SHORT_TEXTS = 0.25
_LONGEST_SENTENCE = 70
_FEWEST_TAGGED, _MOST_TAGGED = 15, 400
Version = tuple[Trees, Habits]


@dataclass(frozen=True, eq=False)
class Languages:
    """An endless supply of versions of some treebanks."""

    treebanks: Sequence[Trees]
    credits: Sequence[Metadata]
    settings: Settings

    @cached_property
    def orders(self) -> list[OrderModel]:
        fitting = OrderSettings(fit_words=_TEXT_WORDS, fit_iterations=15, exact_tuning=8)
        device = choose_device(self.settings.device)
        return [fit_order_model(trees, fitting, device) for trees in progress(self.treebanks, "orders")]

    def drawn(self, generator: np.random.Generator) -> Iterator[Trees]:
        """A language counts as much with one treebank as with several."""
        options, languages = self.settings.universal, Counter(credit["language"] for credit in self.credits)
        shares = np.array([1 / languages[credit["language"]] for credit in self.credits]) / len(languages)
        for at in generator.choice(len(self.treebanks), options.versions, p=shares):
            size = _TEXT_WORDS * (0.005 ** generator.random() if generator.random() < _SHORT_TEXTS else 1)
            trees = self.treebanks[at].select(self.treebanks[at].text.sample(int(size), generator))
            trees = variation.thinned(trees, generator) if generator.random() < options.thinned else trees
            if generator.random() < options.reordered:
                trees = variation.reordered(trees, self.orders, generator, choose_device(self.settings.device))
            yield trees

    def _taught(self, trees: Trees, generator: np.random.Generator) -> np.ndarray:
        chosen = trees.text.sample(self.settings.universal.version_words, generator)
        return chosen[trees.text.lengths[chosen] <= _LONGEST_SENTENCE]

    def tagged(self, epoch: int) -> Iterator[Version]:
        generator = np.random.default_rng([self.settings.seed, epoch, 1])
        for trees in self.drawn(generator):
            yield trees.select(self._taught(trees, generator)), Habits().plus(trees.text)

    def guessed(self, epoch: int) -> Iterator[Version]:
        """A tagger learns from a few sentences of each, and its evidence on the others is their clue."""
        generator = np.random.default_rng([self.settings.seed, epoch, 2])
        for trees in self.drawn(generator):
            count = _FEWEST_TAGGED * (_MOST_TAGGED / _FEWEST_TAGGED) ** generator.random()
            few, others = np.split(generator.permutation(len(trees)), [int(min(count, len(trees) / 2))])
            sample, trees = trees.text.select(few if len(few) else others), trees.select(others)
            text = with_evidence(trees.text, Tagger.train(sample, seed=self.settings.seed).knowing(trees.text))
            # The guesses choose each word's company, and the true tags are what is to be predicted.
            text = replace(text, feats=None, clues={**text.clues, TRUTH: trees.text.tags_in(TAGS)})
            yield replace(trees, text=text).select(self._taught(trees, generator)), Habits().plus(sample).plus(text)


def pretrain(
    treebanks: Sequence[Trees], credits: list[Metadata], settings: Settings, workspace: Workspace = NOWHERE
) -> UniversalParser:
    """The network, and then from it the expert that reads a tagger."""
    options, languages = settings.universal, Languages(list(map(wholly_ud2, treebanks)), credits, settings)
    labels = Labels(TAGS, Labels.of(Trees.join(languages.treebanks)).relations, 2)
    features = _shared_features(languages.treebanks) if options.features else []
    blank = Network(labels, features, {}, str(choose_device(settings.device)))
    network = _trained(blank, languages.tagged, options.epochs, languages, workspace)
    return with_tagger_expert(UniversalParser(network, credits), languages, workspace)


def with_tagger_expert(parser: UniversalParser, languages: Languages, workspace: Workspace) -> UniversalParser:
    if not (epochs := languages.settings.universal.expert_epochs):
        return parser
    network = _trained(replace(parser.network, clue=TAGGER), languages.guessed, epochs, languages, workspace)
    return replace(parser, experts={TAGGER: Expert(network)})


def with_encoder_head(
    treebanks: Sequence[Trees], credits: list[Metadata], settings: Settings, workspace: Workspace = NOWHERE
) -> UniversalParser:
    """Encoding is slow, so every epoch goes over the same sentences, in their own order."""
    assert settings.encoder
    parser = UniversalParser.pretrained(updated(settings, {"encoder": None}))
    encoder = opened_encoder(settings.encoder, settings.device)
    languages, versions, usual = Languages(list(map(wholly_ud2, treebanks)), credits, settings), [], []
    for trees in languages.treebanks:
        trees = trees.select(trees.text.sample(settings.universal.encoder_words, np.random.default_rng(0)))
        usual.append(moments_of(vectors := encoder.vectors(trees.text)))
        trees = replace(trees, text=replace(trees.text, clues={ENCODER: standardised(vectors, usual[-1])}))
        versions.append(
            (trees.select(np.flatnonzero(trees.text.lengths <= _LONGEST_SENTENCE)), Habits().plus(trees.text))
        )
    start = replace(parser.network, clue=ENCODER, clue_width=encoder.width)
    network = _trained(start, lambda _: iter(versions), settings.universal.encoder_epochs, languages, workspace)
    head = EncoderExpert(network, settings.encoder, encoder.fingerprint, np.mean(usual, 0)).found_at(settings.encoder)
    known = {credit["treebank"]: credit for credit in [*parser.treebanks, *credits]}
    return replace(parser, experts={**parser.experts, ENCODER: head}, treebanks=list(known.values()))


def _trained(
    start: Network,
    versions: Callable[[int], Iterator[Version]],
    epochs: int,
    languages: Languages,
    workspace: Workspace,
) -> Network:
    settings, options = languages.settings, languages.settings.universal
    first = [start.batched(list(versions(0)), options.batch_words)]

    def batches(epoch: int) -> list[Batch]:
        return first.pop() if first and not epoch else start.batched(list(versions(epoch)), options.batch_words)

    chosen = only(settings, TRAINING | HEAD_TRAINING | {"seed"}).model_dump()
    chosen["languages"] = [credit["language"] for credit in languages.credits]
    # Another encoder may have taken the place of the one that the name stood for.
    chosen["encoder"] = settings.encoder and opened_encoder(settings.encoder, settings.device).fingerprint
    schedule = Schedule(
        batches=batches,
        steps=len(first[0]),
        epochs=epochs,
        seed=settings.seed,
        key=digest([trees.digest for trees in languages.treebanks], chosen, *start.weights.values()),
        **options.model_dump(include={"learning_rate", "batch_words"}),
    )
    workspace = Workspace(
        *(folder and folder / (start.clue or "") for folder in (workspace.checkpoints, workspace.logs))
    )
    build = start.begun if start.weights else (lambda: start.untrained(options.hidden))
    return replace(start, weights=weights_of(trained(build, schedule, choose_device(settings.device), workspace)))


def _shared_features(treebanks: Sequence[Trees]) -> list[str]:
    """Those that an eighth of the treebanks have. Rarer ones would only name a language."""
    bundles = (set(trees.text.feats.tolist()) for trees in treebanks if trees.text.feats is not None)
    users = Counter(name for own in bundles for name in {name for feats in own for name in features_in(feats)})
    return sorted(name for name, count in users.items() if 8 * count >= len(treebanks))
