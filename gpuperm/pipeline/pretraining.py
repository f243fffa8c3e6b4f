"""Training the universal parser on many treebanks, and on new languages that are made from them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.progress import progress
from gpuperm.base.scope import only
from gpuperm.base.settings import OrderSettings, Settings
from gpuperm.base.storage import Metadata, digest
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.corpus.relations import as_ud2
from gpuperm.corpus.treebank import Trees
from gpuperm.methods import variation
from gpuperm.order.supervised import fit_order_model
from gpuperm.parsing.course import Batch, Schedule, trained
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.universal.counts import TAGS
from gpuperm.parsing.universal.habits import Habits
from gpuperm.parsing.universal.network import Network, weights_of
from gpuperm.parsing.universal.parser import TRAINING, UniversalParser
from gpuperm.parsing.universal.reader import features_in

_TEXT_WORDS = 8000
_SHORT_TEXTS = 0.25
_LONGEST_SENTENCE = 70


def pretrain(
    treebanks: Sequence[Trees], credits: list[Metadata], settings: Settings, workspace: Workspace = NOWHERE
) -> UniversalParser:
    """Each epoch draws fresh versions of every treebank, each with the habits of a text of its own."""
    options, device, treebanks = settings.universal, choose_device(settings.device), list(map(as_ud2, treebanks))
    labels = Labels(TAGS, Labels.of(Trees.join(treebanks)).relations, 2)
    network = Network(labels, _shared_features(treebanks) if options.features else [], {}, str(device))
    fitting = OrderSettings(fit_words=_TEXT_WORDS, fit_iterations=15, exact_tuning=8)
    orders = [fit_order_model(trees, fitting, device) for trees in progress(treebanks, "orders") if options.reordered]
    # A language counts as much with one treebank as with several.
    languages = Counter(credit["language"] for credit in credits)
    shares = np.array([1 / languages[credit["language"]] for credit in credits]) / len(languages)

    def epoch(number: int) -> list[Batch]:
        generator, versions = np.random.default_rng([settings.seed, number, 1]), []
        for at in generator.choice(len(treebanks), options.versions, p=shares):
            size = _TEXT_WORDS * (0.005 ** generator.random() if generator.random() < _SHORT_TEXTS else 1)
            trees = treebanks[at].select(treebanks[at].text.sample(int(size), generator))
            trees = variation.thinned(trees, generator) if generator.random() < options.thinned else trees
            if generator.random() < options.reordered:
                trees = variation.reordered(trees, orders, generator, device)
            taught = trees.text.sample(options.version_words, generator)
            versions.append(
                (trees.select(taught[trees.text.lengths[taught] <= _LONGEST_SENTENCE]), Habits().plus(trees.text))
            )
        return network.batched(versions, options.batch_words)

    schedule = Schedule(
        batches=epoch,
        steps=len(epoch(0)),
        seed=settings.seed,
        key=digest([trees.digest for trees in treebanks], only(settings, TRAINING | {"seed"}).model_dump()),
        **options.model_dump(include={"epochs", "learning_rate", "batch_words"}),
    )
    module = trained(partial(network.untrained, options.hidden), schedule, device, workspace)
    return UniversalParser(replace(network, weights=weights_of(module)), credits)


def _shared_features(treebanks: Sequence[Trees]) -> list[str]:
    """Those that an eighth of the treebanks have. Rarer ones would only name a language."""
    bundles = (set(trees.text.feats.tolist()) for trees in treebanks if trees.text.feats is not None)
    users = Counter(name for own in bundles for name in {name for feats in own for name in features_in(feats)})
    return sorted(name for name, count in users.items() if 8 * count >= len(treebanks))
