"""One source reordered by one method. Every method ends in the same thing: positions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from jaxtyping import Int

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.progress import log
from gpuperm.base.settings import Settings
from gpuperm.corpus.structure import projective, widest_node
from gpuperm.corpus.treebank import Positions, TaggedText, Treebank, Trees
from gpuperm.corpus.writer import Pass
from gpuperm.order.library import excluding, load_library
from gpuperm.order.model import OrderModel
from gpuperm.order.sampling import Sampler
from gpuperm.order.supervised import fit_order_model
from gpuperm.rewrite.pos_lm import reorder_by_language_model
from gpuperm.rewrite.rules import reorder_by_rules
from gpuperm.rewrite.trigrams import TrigramModel
from gpuperm.typology.facts import Typology
from gpuperm.typology.lookup import source_typology

WITHOUT_MODEL = ("none", "pos-lm", "wals")
Sentences = Int[np.ndarray, " chosen"]


@dataclass(frozen=True)
class Target:
    """All that a method may know of the target language. It has no place for trees."""

    text: TaggedText | None = None
    typology: Typology | None = None


@dataclass(frozen=True, eq=False)
class Reordering:
    source: Treebank
    sentences: Sentences
    """Those that pass the preset's filters."""
    positions: Callable[[int], Positions | None]
    """From the number of a copy; the same number always gives the same positions."""
    model: OrderModel | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def unchanged(cls, source: Treebank) -> "Reordering":
        return cls(source, np.arange(len(source.trees)), lambda _: None)

    def draw(self, copy: int) -> Pass:
        return Pass(self.source, self.sentences, self.positions(copy))

    def original(self) -> Pass:
        return Pass(self.source, np.arange(len(self.source.trees)), None)


def supervised_model(trees: Trees, settings: Settings) -> OrderModel:
    """A treebank's own order: where tuning starts and, from the target's trees, the oracle."""
    return fit_order_model(_for_tuning(trees, settings), settings.order, choose_device(settings.device))


def reorder(
    source: Treebank,
    target: Target,
    settings: Settings,
    *,
    model: OrderModel | None = None,
    own: OrderModel | None = None,
    language: str | None = None,
    logs: Path | None = None,
) -> Reordering:
    """A given `model` is sampled from as it is. `own` is the source's supervised model, if already at hand."""
    sentences, trees = _for_output(source, target, settings), source.trees
    if not len(trees) or (model is None and settings.method == "none"):
        return Reordering(source, sentences, lambda _: None)
    if model is None and settings.method in ("pos-lm", "wals"):
        positions, notes = _rewritten(source, target, settings, language)
        return Reordering(source, sentences, lambda _: positions, notes=notes)

    if model is not None:
        settings = settings.model_copy(update={"order": settings.order.model_copy(update={"features": model.features})})
    method = model.provenance.get("method") if model else settings.method
    if method in ("blend", "bigram") and own is None and (model is None or method == "blend"):
        own = supervised_model(trees, settings)
    model = model or _tuned(trees, own, target, settings, logs)
    notes = list(model.provenance.get("notes", []))
    if model.provenance.get("keeps_order"):
        return Reordering(source, sentences, lambda _: source.text.positions, model, notes)
    sampler = Sampler(trees, model, own if method == "blend" else None, settings.order, choose_device(settings.device))

    @lru_cache(maxsize=1)
    def draw(copy: int) -> Positions:
        return sampler.draw(np.random.default_rng([settings.seed, copy]))

    return Reordering(source, sentences, draw, model, notes)


def _rewritten(
    source: Treebank, target: Target, settings: Settings, language: str | None
) -> tuple[Positions, list[str]]:
    if settings.method == "pos-lm":
        return reorder_by_language_model(source.trees, _language_model(source, target), settings.pos_lm), []
    assert target.typology is not None
    typology = source_typology(source, language, settings)
    positions, notes = reorder_by_rules(source, typology, target.typology, settings)
    return positions, [str(typology), str(target.typology), *notes]


def _tuned(trees: Trees, own: OrderModel | None, target: Target, settings: Settings, logs: Path | None) -> OrderModel:
    if own is None:
        assert settings.method == "random"
        return OrderModel(
            np.zeros(0, np.int64), np.zeros(0, np.float32), settings.order.features, provenance={"method": "random"}
        )
    # Imported here, so that the methods that tune nothing do not wait for Lightning.
    from gpuperm.order.blend import blend
    from gpuperm.order.matching import match_bigrams

    usable, device = _for_tuning(trees, settings), choose_device(settings.device)
    if settings.method == "bigram":
        assert target.text is not None
        return match_bigrams(own, usable, target.text, settings, device, logs)
    library = excluding(load_library(settings.library), settings.exclude)
    return blend(own, library, usable, target.text, target.typology, settings, device, logs)


def _language_model(source: Treebank, target: Target) -> TrigramModel:
    assert target.text is not None
    return TrigramModel(target.text, sorted({*source.text.tagset, *target.text.tagset}))


def _passing(trees: Trees, settings: Settings, slots: int | None, words: int | None = None) -> Sentences:
    passes = np.ones(len(trees), dtype=bool)
    if len(trees) and settings.filter.projective_only:
        passes &= projective(trees)
    if len(trees) and slots:
        passes &= widest_node(trees) <= slots
    if words:
        passes &= trees.text.lengths <= words
    if len(trees) and not passes.any():
        raise InputError("no tree passes the filters of this configuration.", "Loosen the settings under filter.")
    return np.flatnonzero(passes)


def _for_tuning(trees: Trees, settings: Settings) -> Trees:
    sentences = _passing(trees, settings, settings.filter.tuning_slots, settings.filter.tuning_words)
    return trees if len(sentences) == len(trees) else trees.select(sentences)


def _for_output(source: Treebank, target: Target, settings: Settings) -> Sentences:
    sentences = _passing(source.trees, settings, settings.filter.output_slots)
    if (share := settings.filter.lowest_perplexity) < 1 and len(sentences):
        perplexities = _language_model(source, target).perplexities(source.text)[sentences]
        sentences = np.sort(sentences[np.argsort(perplexities, kind="stable")[: max(1, round(share * len(sentences)))]])
    if len(sentences) < len(source.trees):
        log.warning(
            "the configuration's filters keep %s of the %s sentences of %s.",
            f"{len(sentences):,}",
            f"{len(source.trees):,}",
            source.name,
        )
    return sentences
