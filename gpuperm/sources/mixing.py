"""One training treebank from several sources and their reordered versions (Wang & Eisner 2018, Appendix E)."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.corpus.writer import Pass
from gpuperm.sources.ranking import similarity_weights, target_perplexity
from gpuperm.sources.reordering import Reordering


def mixed(reorderings: Sequence[Reordering], target: TaggedText | None, settings: Settings) -> Iterator[Pass]:
    """The passes of all copies. A sentence is the reordered one with probability `augment`."""
    for copy in range(settings.copies):
        generator = np.random.default_rng([settings.seed, copy, 1])
        passes = [reordering.draw(copy) for reordering in reorderings]
        if settings.mix in ("all", "vote"):
            yield from (_partly_original(part, settings.augment, generator) for part in passes)
            continue
        originals = [reordering.original() for reordering in reorderings]
        shares = np.concatenate(
            [
                share * _source_shares(collection, target, settings.mix) if share else np.zeros(len(collection))
                for share, collection in ((1 - settings.augment, originals), (settings.augment, passes))
            ]
        )
        counts = generator.multinomial(settings.mix_sentences, shares / shares.sum())
        for number, (part, count) in enumerate(zip(originals + passes, counts, strict=True)):
            if count:
                if copy == 0:
                    kind = "reordered" if number >= len(originals) and part.positions is not None else "original"
                    log.info("mix: %s %s sentences drawn from %s.", f"{count:,}", kind, part.source.name)
                yield Pass(part.source, np.sort(generator.choice(part.sentences, count)), part.positions)


def training_trees(passes: Iterator[Pass]) -> Trees:
    return harmonised([part.trees() for part in passes])


def _partly_original(part: Pass, augment: float, generator: np.random.Generator) -> Pass:
    if part.positions is None or augment == 1:
        return part
    text = part.source.text
    reordered = (generator.random(len(text)) < augment)[text.sentence_of]
    return Pass(part.source, part.sentences, np.where(reordered, part.positions, text.positions))


def _source_shares(passes: Sequence[Pass], target: TaggedText | None, mix: str) -> Float[np.ndarray, " sources"]:
    if mix == "equal" or target is None:
        return np.full(len(passes), 1 / len(passes))
    texts = [part.trees().text for part in passes]
    if mix == "weighted":
        return similarity_weights(texts, target)
    return np.eye(len(passes))[np.argmin([target_perplexity(text, target) for text in texts])]
