"""An endless supply of new languages, made by thinning and reordering treebanks, to train a multilingual parser on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gpuperm.base.devices import choose_device
from gpuperm.base.progress import progress
from gpuperm.base.settings import OrderSettings, Settings
from gpuperm.base.storage import Metadata
from gpuperm.corpus.relations import wholly_ud2
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.lexical.bible import Verses, projected_bible
from gpuperm.methods import variation
from gpuperm.order.model import OrderModel
from gpuperm.order.supervised import fit_order_model
from gpuperm.parsing.parser import Languages
from gpuperm.tagging.resources.bible import REAL_BIBLES, ProjectedBible
from gpuperm.tagging.tokenising.tokeniser import Tokeniser

_TEXT_WORDS = 8000
_SHORT_TEXTS = 0.25
_GOSPEL_VERSES = 800


def languages_of(
    treebanks: Sequence[Trees], credits: Sequence[Metadata], bibles: Mapping[str, Verses], settings: Settings
) -> Languages:
    """`bibles` are by their languages' codes, and each has a treebank."""
    treebanks, options, device = list(map(wholly_ud2, treebanks)), settings.universal, choose_device(settings.device)
    codes = [credit["language"] for credit in credits]
    for code in progress(list(bibles), "Bibles"):
        own = [at for at in range(len(codes)) if codes[at] == code]
        for column, bible in zip(
            REAL_BIBLES, _projected(code, bibles[code], treebanks[own[0]].text, settings), strict=True
        ):
            for at in own:
                text = treebanks[at].text
                treebanks[at] = replace(treebanks[at], text=text.with_column(column, bible.evidence(text).rows()))
    # A language counts as much with one treebank as with several. A tiny one would be learned by heart.
    sizes = Counter(codes)
    shares = np.array(
        [
            min(1, trees.text.words / _TEXT_WORDS) ** 0.5 / sizes[code]
            for trees, code in zip(treebanks, codes, strict=True)
        ]
    )

    @cache
    def orders() -> list[OrderModel]:
        fitting = OrderSettings(fit_words=_TEXT_WORDS, fit_iterations=15, exact_tuning=8)
        return [fit_order_model(trees, fitting, device) for trees in progress(treebanks, "orders")]

    def drawn(generator: np.random.Generator) -> tuple[Trees, Trees]:
        whole = treebanks[generator.choice(len(treebanks), p=shares / shares.sum())]
        size = _TEXT_WORDS * (0.005 ** generator.random() if generator.random() < _SHORT_TEXTS else 1)
        return whole, whole.select(whole.text.sample(int(size), generator))

    def varied(trees: Trees, generator: np.random.Generator) -> Trees:
        trees = replace(trees, text=trees.text.without(*REAL_BIBLES))
        trees = variation.thinned(trees, generator) if generator.random() < options.thinned else trees
        reordered = generator.random() < options.reordered
        return variation.reordered(trees, orders(), generator, device) if reordered else trees

    return Languages(treebanks, credits, drawn, varied)


def _projected(code: str, verses: Verses, text: TaggedText, settings: Settings) -> list[ProjectedBible]:
    """From all of it, and from about a gospel's length. Its own language gives it nothing."""
    start = int(np.random.default_rng(settings.seed).integers(max(1, len(verses.lines) - _GOSPEL_VERSES)))
    part = replace(verses, lines=verses.lines[start:][:_GOSPEL_VERSES], places=verses.places[start:][:_GOSPEL_VERSES])
    return [projected_bible(own, Tokeniser(), text, seed=settings.seed, without=code) for own in (verses, part)]
