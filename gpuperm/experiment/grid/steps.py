"""The work that a grid's tasks do. Each step depends on its arguments alone."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuperm.base.settings import Settings
from gpuperm.base.storage import Format
from gpuperm.corpus.reader import Reader
from gpuperm.corpus.tags import check_shared_tags, with_noise
from gpuperm.corpus.treebank import TaggedText, Treebank, Trees
from gpuperm.evaluation.scores import Attachments, Scores
from gpuperm.experiment.grid.config import Conditions, Entry
from gpuperm.experiment.job import uses_typology
from gpuperm.order.divergence import text_divergence
from gpuperm.order.model import OrderModel
from gpuperm.parsing.choice import train_parser
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.self_training import with_own_parses
from gpuperm.sources.committee import committee
from gpuperm.sources.mixing import mixed, training_trees
from gpuperm.sources.reordering import Reordering, Target, reorder, supervised_model
from gpuperm.typology.lookup import target_typology

POSITIONS_FORMAT = Format("positions", 1)
_HELD_OUT_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Split:
    """A target treebank: the trees behind its tagged text, for the oracle alone, and the trees that are scored."""

    unscored: Trees
    scored: Trees


@dataclass(frozen=True, eq=False)
class Drawn:
    """A reordering reduced to arrays, which can be cached and sent between workers."""

    sentences: np.ndarray
    positions: np.ndarray
    """One row a copy; none if the order is unchanged."""

    def of(self, source: Treebank) -> Reordering:
        copies = self.positions
        return Reordering(
            source, self.sentences, lambda copy: copies[copy % len(copies)].astype(np.int64) if len(copies) else None
        )


def read_source(entry: Entry, settings: Settings) -> Treebank:
    return Reader(settings).treebank(entry.files)


def split_target(entry: Entry, treebank: Treebank, settings: Settings) -> Split:
    """Test files are scored and the others give the tags. With only one kind, the second half is scored."""
    trees, others = treebank.trees, [path for path in entry.files if path not in entry.test_files]
    if others and entry.test_files:
        return Split(*(Reader(settings).treebank(files).trees for files in (others, entry.test_files)))
    return Split(*(trees.select(half) for half in np.array_split(np.arange(len(trees)), 2)))


def target_text(split: Split, conditions: Conditions, seed: int) -> TaggedText | None:
    text, generator = split.unscored.text, np.random.default_rng([seed, 2])
    if conditions.target_sentences is not None:
        text = text.select(np.sort(generator.permutation(len(text))[: conditions.target_sentences]))
    return with_noise(text, conditions.tag_noise, generator) if len(text) else None


def source_model(source: Treebank, settings: Settings) -> OrderModel:
    return supervised_model(source.trees, settings)


def oracle_model(split: Split, settings: Settings) -> OrderModel:
    return supervised_model(split.unscored, settings)


def draw(source: Treebank, text: TaggedText | None, model: OrderModel | None, settings: Settings, cache: Path) -> Drawn:
    """`model` is the oracle's for that method, and otherwise the source's own."""
    if text is not None:
        check_shared_tags(source.text.tagset, text, file="the target", quiet=True)
    target = Target(text, target_typology(settings) if uses_typology(settings, has_text=text is not None) else None)
    given, own = (model, None) if settings.method == "oracle" else (None, model)
    reordering = reorder(source, target, settings, model=given, own=own, language=settings.source_language[0])
    copies = [positions for copy in range(settings.copies) if (positions := reordering.positions(copy)) is not None]
    drawn = Drawn(reordering.sentences, np.array(copies, dtype=np.int16).reshape(-1, source.text.words))
    POSITIONS_FORMAT.save(cache, vars(drawn), {"notes": reordering.notes})
    return drawn


def load_drawn(cache: Path) -> Drawn:
    with POSITIONS_FORMAT.open(cache) as (arrays, _):
        return Drawn(arrays["sentences"], arrays["positions"])


def unchanged(source: Treebank) -> Drawn:
    return Drawn(np.arange(len(source.trees)), np.zeros((0, source.text.words), dtype=np.int16))


def mix(sources: list[Treebank], drawn: list[Drawn], text: TaggedText | None, settings: Settings) -> Trees:
    return training_trees(mixed([part.of(source) for part, source in zip(drawn, sources, strict=True)], text, settings))


def train(trees: Trees, settings: Settings) -> Parser:
    return train_parser(trees, settings)


def convene(members: list[Parser], sources: list[Treebank], text: TaggedText) -> Parser:
    return committee(members, [Reordering.unchanged(source) for source in sources], text)


def self_train(parser: Parser, trees: Trees, text: TaggedText | None, settings: Settings) -> Parser:
    return parser if text is None else train_parser(with_own_parses(trees, parser, text), settings)


def score(parser: Parser, trees: Trees, split: Split, conditions: Conditions, settings: Settings) -> Scores:
    noisy = with_noise(split.scored.text, conditions.tag_noise, np.random.default_rng([settings.seed, 3]))
    scores = Attachments.of(split.scored, replace(parser.parse(noisy), text=split.scored.text)).totals()
    return scores | {"divergence": text_divergence(trees.text, split.unscored.text, settings.divergence)}


def parsability(source: Treebank, drawn: Drawn, settings: Settings) -> Scores:
    """Appendix D of Wang & Eisner (2018): UAS on held-out trees of the training treebank itself."""
    trees = drawn.of(source).draw(0).trees()
    held_out, rest = np.split(
        np.random.default_rng(0).permutation(len(trees)), [max(1, int(_HELD_OUT_SHARE * len(trees)))]
    )
    gold = trees.select(held_out)
    return {
        "parsability": Attachments.of(gold, train_parser(trees.select(rest), settings).parse(gold.text)).totals()["uas"]
    }
