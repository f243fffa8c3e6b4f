"""Training the built-in parser's networks on many languages."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.scope import only
from gpuperm.base.settings import Settings, UniversalSettings
from gpuperm.base.storage import digest
from gpuperm.base.workspace import Workspace
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.word_keys import TAGS
from gpuperm.parsing.biaffine import Batch
from gpuperm.parsing.inputs.kinds import kinds_of_evidence, optional_evidence
from gpuperm.parsing.inputs.spelling import Spelling
from gpuperm.parsing.inputs.tags import Tags, shared_features
from gpuperm.parsing.parser import Labels, Languages
from gpuperm.parsing.schedule import Schedule
from gpuperm.parsing.universal.contexts import ContextStatistics
from gpuperm.parsing.universal.ensemble import Ensemble
from gpuperm.parsing.universal.fine_tuning import LIGHT_TUNING
from gpuperm.parsing.universal.network import Architecture, Example, Network, weights_of
from gpuperm.tagging.resources.resource import Simulation

_LONGEST_SENTENCE = 70
_GOLD_SHARE, _SHARING = 0.35, 3
_WEIGHT_DECAY = 0.02
Epochs = Callable[[int], Iterator[Example]]


def uses(settings: Settings) -> set[str]:
    """The settings of optional evidence begin with the name of its option."""
    keys, common = {f"universal.{key}" for key in UniversalSettings.model_fields}, {"exclude", "seed", "device"}
    options = [kind.option for kind in optional_evidence(settings if optional_evidence(settings) else None).values()]
    theirs = {"universal.network", *(key for key in keys for own in options if key.startswith(f"universal.{own}_"))}
    if optional_evidence(settings):
        return common | theirs | {*options, "universal.learning_rate", "universal.batch_words"}
    return common | keys - theirs - set(LIGHT_TUNING)


def new_ensemble(languages: Languages, settings: Settings, workspace: Workspace) -> Ensemble:
    """One network, which reads each kind of evidence that is always on."""
    options, texts = settings.universal, [trees.text for trees in languages.treebanks]
    labels = Labels(TAGS, Labels.of(Trees.join([_bare(own) for own in languages.treebanks])).relations, 2)
    inputs = {"tags": Tags(shared_features(texts) if options.features else []), "spelling": Spelling()}
    blank = Network(labels, Architecture(options.hidden), inputs, {}, str(choose_device(settings.device)))
    for name, kind in kinds_of_evidence().items():
        if options.expert_epochs and not kind.option:
            blank = blank.with_input(name, kind.for_training(languages.treebanks, settings)[0])
    examples, epochs = partial(_drawn, languages, settings, blank), options.epochs + options.expert_epochs
    return Ensemble([_trained(languages, settings, workspace, blank, examples, epochs)])


def _bare(trees: Trees) -> Trees:
    return replace(trees, text=trees.text.without_evidence())


def extended(ensemble: Ensemble, languages: Languages, settings: Settings, workspace: Workspace) -> Ensemble:
    """Optional evidence is slow to make, so every epoch goes over the same sentences, in their own order."""
    for name, kind in optional_evidence(settings).items():
        evidence, treebanks = kind.for_training(languages.treebanks, settings)
        short = (np.flatnonzero(trees.text.lengths <= _LONGEST_SENTENCE) for trees in treebanks)
        same = [
            (trees.select(own), ContextStatistics().plus(trees.text))
            for trees, own in zip(treebanks, short, strict=True)
        ]
        plain = {key: own for key, own in ensemble.first.inputs.items() if key not in ensemble.first.evidence}
        start = replace(ensemble.first, inputs=plain).with_input(name, evidence)
        epochs = getattr(settings.universal, f"{kind.option}_epochs")
        member = _trained(languages, settings, workspace, start, partial(lambda own, _: iter(own), same), epochs)
        ensemble = ensemble.with_member(name, member)
    return ensemble


def _drawn(languages: Languages, settings: Settings, network: Network, epoch: int) -> Iterator[Example]:
    """Evidence is simulated on the real order, and is costly, so a few versions share it."""
    options, generator = settings.universal, np.random.default_rng([settings.seed, epoch])
    for first in range(0, options.versions, _SHARING):
        treebank, trees = languages.drawn(generator)
        if epoch >= options.epochs and generator.random() > _GOLD_SHARE:
            for evidence in network.evidence.values():
                trees = evidence.simulated(trees, Simulation(treebank, languages.treebanks, generator))
        for _ in range(min(_SHARING, options.versions - first)):
            version = network.in_training(languages.varied(trees, generator))
            chosen = version.text.sample(options.version_words, generator)
            short = chosen[version.text.lengths[chosen] <= _LONGEST_SENTENCE]
            yield version.select(short), ContextStatistics().plus(version.text)


def _trained(
    languages: Languages, settings: Settings, workspace: Workspace, start: Network, examples: Epochs, epochs: int
) -> Network:
    # Imported here, so that parsing does not wait for Lightning.
    from gpuperm.parsing.lightning_driver import trained

    options, (arrays, described) = settings.universal, start.state()

    def batches(epoch: int) -> list[Batch]:
        return start.batched(list(examples(epoch)), options.batch_words)

    data = [(trees.digest, own["language"]) for trees, own in zip(languages.treebanks, languages.credits, strict=True)]
    key = digest(data, only(settings, uses(settings) - {"device"}).model_dump(), described, *arrays.values())
    schedule = Schedule(
        batches=batches, steps=len(batches(epochs - 1)), epochs=epochs, seed=settings.seed, key=key,
        learning_rate=options.learning_rate, batch_words=options.batch_words, weight_decay=_WEIGHT_DECAY,
    )  # fmt: skip
    workspace = Workspace(
        *(folder and folder.joinpath(*start.evidence.keys() & optional_evidence().keys()) for folder in workspace)
    )
    module = trained(start.initialised, schedule, choose_device(settings.device), workspace)
    return replace(start, weights=weights_of(module))
