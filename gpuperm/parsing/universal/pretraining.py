"""Training the built-in parser's networks on many languages."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.scope import only
from gpuperm.base.settings import Settings, UniversalSettings
from gpuperm.base.storage import digest
from gpuperm.base.workspace import Workspace
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.word_keys import TAGS
from gpuperm.parsing.biaffine import Batch
from gpuperm.parsing.inputs.kinds import Evidence, kinds_of_evidence, optional_evidence
from gpuperm.parsing.inputs.tags import Tags, shared_features
from gpuperm.parsing.parser import Labels, Languages
from gpuperm.parsing.schedule import Schedule
from gpuperm.parsing.universal.contexts import ContextStatistics
from gpuperm.parsing.universal.ensemble import Ensemble
from gpuperm.parsing.universal.fine_tuning import LIGHT_TUNING
from gpuperm.parsing.universal.network import Architecture, Example, Network, weights_of

_LONGEST_SENTENCE = 70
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
    """A network, and from it a member for each kind of evidence that is always on."""
    options, texts = settings.universal, [trees.text for trees in languages.treebanks]
    labels = Labels(TAGS, Labels.of(Trees.join(languages.treebanks)).relations, 2)
    inputs = {"tags": Tags(shared_features(texts) if options.features else [])}
    blank = Network(labels, Architecture(options.hidden), inputs, {}, str(choose_device(settings.device)))
    train, drawn = partial(_trained, languages, settings, workspace), partial(_drawn, languages, settings)
    members = [train(blank, partial(drawn, None, 1), options.epochs)]
    kinds = {name: kind for name, kind in kinds_of_evidence().items() if options.expert_epochs and not kind.option}
    for stream, (name, kind) in enumerate(kinds.items(), 2):
        evidence, _ = kind.for_training(languages.treebanks, settings)
        members.append(
            train(members[0].with_input(name, evidence), partial(drawn, evidence, stream), options.expert_epochs)
        )
    return Ensemble(members)


def extended(ensemble: Ensemble, languages: Languages, settings: Settings, workspace: Workspace) -> Ensemble:
    """Optional evidence is slow to make, so every epoch goes over the same sentences, in their own order."""
    for name, kind in optional_evidence(settings).items():
        evidence, treebanks = kind.for_training(languages.treebanks, settings)
        short = (np.flatnonzero(trees.text.lengths <= _LONGEST_SENTENCE) for trees in treebanks)
        same = [
            (trees.select(own), ContextStatistics().plus(trees.text))
            for trees, own in zip(treebanks, short, strict=True)
        ]
        start, epochs = ensemble.first.with_input(name, evidence), getattr(settings.universal, f"{kind.option}_epochs")
        member = _trained(languages, settings, workspace, start, partial(lambda own, _: iter(own), same), epochs)
        ensemble = ensemble.with_member(name, member)
    return ensemble


def _drawn(
    languages: Languages, settings: Settings, evidence: Evidence | None, stream: int, epoch: int
) -> Iterator[Example]:
    generator = np.random.default_rng([settings.seed, epoch, stream])
    for trees in languages.drawn(generator):
        trees, texts = evidence.simulated(trees, generator, settings.seed) if evidence else (trees, [trees.text])
        chosen = trees.text.sample(settings.universal.version_words, generator)
        contexts = reduce(ContextStatistics.plus, texts, ContextStatistics())
        yield trees.select(chosen[trees.text.lengths[chosen] <= _LONGEST_SENTENCE]), contexts


def _trained(
    languages: Languages, settings: Settings, workspace: Workspace, start: Network, examples: Epochs, epochs: int
) -> Network:
    # Imported here, so that parsing does not wait for Lightning.
    from gpuperm.parsing.lightning_driver import trained

    options, (arrays, described) = settings.universal, start.state()
    first = [start.batched(list(examples(0)), options.batch_words)]

    def batches(epoch: int) -> list[Batch]:
        return first.pop() if first and not epoch else start.batched(list(examples(epoch)), options.batch_words)

    data = [
        (trees.digest, credit["language"]) for trees, credit in zip(languages.treebanks, languages.credits, strict=True)
    ]
    key = digest(data, only(settings, uses(settings) - {"device"}).model_dump(), described, *arrays.values())
    schedule = Schedule(
        batches=batches, steps=len(first[0]), epochs=epochs, seed=settings.seed, key=key,
        learning_rate=options.learning_rate, batch_words=options.batch_words,
    )  # fmt: skip
    workspace = Workspace(*(folder and folder.joinpath(*start.evidence) for folder in workspace))
    module = trained(start.initialised, schedule, choose_device(settings.device), workspace)
    return replace(start, weights=weights_of(module))
