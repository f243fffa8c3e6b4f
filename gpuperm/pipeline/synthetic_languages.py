"""An endless supply of new languages, made by thinning and reordering treebanks, to train a multilingual parser on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.progress import progress
from gpuperm.base.settings import OrderSettings, Settings
from gpuperm.base.storage import Metadata
from gpuperm.corpus.relations import wholly_ud2
from gpuperm.corpus.treebank import Trees
from gpuperm.methods import variation
from gpuperm.order.model import OrderModel
from gpuperm.order.supervised import fit_order_model
from gpuperm.parsing.parser import Languages

_TEXT_WORDS = 8000
_SHORT_TEXTS = 0.25


def languages_of(treebanks: Sequence[Trees], credits: Sequence[Metadata], settings: Settings) -> Languages:
    treebanks, options, device = list(map(wholly_ud2, treebanks)), settings.universal, choose_device(settings.device)
    # A language counts as much with one treebank as with several.
    sizes = Counter(credit["language"] for credit in credits)
    shares = np.array([1 / sizes[credit["language"]] for credit in credits]) / len(sizes)

    @cache
    def orders() -> list[OrderModel]:
        fitting = OrderSettings(fit_words=_TEXT_WORDS, fit_iterations=15, exact_tuning=8)
        return [fit_order_model(trees, fitting, device) for trees in progress(treebanks, "orders")]

    def drawn(generator: np.random.Generator) -> Iterator[Trees]:
        for at in generator.choice(len(treebanks), options.versions, p=shares):
            size = _TEXT_WORDS * (0.005 ** generator.random() if generator.random() < _SHORT_TEXTS else 1)
            trees = treebanks[at].select(treebanks[at].text.sample(int(size), generator))
            trees = variation.thinned(trees, generator) if generator.random() < options.thinned else trees
            reordered = generator.random() < options.reordered
            yield variation.reordered(trees, orders(), generator, device) if reordered else trees

    return Languages(treebanks, credits, drawn)
