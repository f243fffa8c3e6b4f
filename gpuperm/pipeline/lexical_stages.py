"""The stages of Rasooli & Collins (2017): baseline, clusters, lexicalisation, projection."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpuperm.base.progress import log
from gpuperm.base.scope import only
from gpuperm.corpus.relations import harmonised, in_version
from gpuperm.corpus.tag_names import is_universal
from gpuperm.corpus.treebank import NO_HEAD, Trees
from gpuperm.lexical import projection
from gpuperm.lexical.bitext import cross_lingual_clusters, monolingual_clusters
from gpuperm.parsing.lexicon import Lexicon
from gpuperm.parsing.loading import scorer_for
from gpuperm.parsing.parser import Parser, Scorer, TrainingSet
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.lexical_evidence import bitexts_of, dense_tiers, projected, translated, translations_of
from gpuperm.pipeline.steps import Outcome, Step
from gpuperm.pipeline.training import Trainer, by_member

PARTIAL = "projected.partial"
_CLUSTERING = {"lexical.cluster_count", "lexical.vocabulary"}
_SWITCHING = {"seed", "lexical.dimensions", "lexical.window", "lexical.switch_rate"}
# Translated and projected trees are noisier than a user's own, so the network goes over them once, and gently.
_GENTLY = {"own_trees.epochs": 1, "own_trees.learning_rate": 0.0007}
_TRUST = 0.7
_LEAST_PROBABILITY = 0.1
_SAMPLED_WORDS = 10_000
# The built-in parser knows no words, so it also doubts some of the arcs that a parser gets right by them.
_TOLERATED_FALL = 0.02


def lexical_steps(job: Job) -> Iterator[Step]:
    """A network is fine-tuned on translated and projected trees, as on the user's own. It reads no clusters."""
    options, aligning = job.settings.lexical, {"lexical.aligner_effort"} if job.translations[0].links is None else set()
    yield Step(_align, {"lexical.sentence_words", "lexical.lexicalise", "lexical.project", *aligning})
    if job.start:
        yield Step(_network_baseline, {"self_train"})
    else:
        yield Step(_perceptron_baseline, {"self_train", "lexical.clusters", "lexical.epochs", *_CLUSTERING})
        yield from [Step(_add_clusters, _SWITCHING)] * options.clusters
    yield from [Step(_lexicalise, set())] * options.lexicalise
    if options.project:
        uses = {"lexical.densities", "lexical.projected_sentences", "lexical.judged", "beam", "perceptron", "seed"}
        uses |= {"device", "universal.network"} if options.judged else set()
        yield Step(_project, uses if job.start else uses | {"lexical.confirmed"})


def _align(trainer: Trainer, outcome: Outcome) -> None:
    outcome.findings.bitexts = outcome.findings.bitexts or bitexts_of(trainer.job, trainer.run)


def _network_baseline(trainer: Trainer, outcome: Outcome) -> None:
    start, sets = outcome.last, outcome.training_sets
    outcome.findings.tuning = [[] for _ in sets]
    gentle = trainer.updated(_GENTLY)
    outcome.parsers["baseline"] = gentle.self_train("baseline", sets, start) if trainer.settings.self_train else start


def _perceptron_baseline(trainer: Trainer, outcome: Outcome) -> None:
    found, needed = outcome.findings, only(trainer.settings, _CLUSTERING)
    found.lexicon = Lexicon(
        monolingual=trainer.run("monolingual", "clusters", monolingual_clusters, found.bitexts, needed)
    )
    outcome.training_sets = [
        replace(own, translations=np.full(own.trees.text.words, "", dtype=object)) for own in outcome.training_sets
    ]
    _train_perceptron("baseline", None, trainer, outcome)


def _add_clusters(trainer: Trainer, outcome: Outcome) -> None:
    found, needed = outcome.findings, only(trainer.settings, _CLUSTERING | _SWITCHING)
    shared = trainer.run("cross-lingual", "clusters", cross_lingual_clusters, found.bitexts, needed)
    found.lexicon = replace(found.lexicon, cross_lingual=shared)
    _train_perceptron("clusters", Lexicon(False, shared), trainer, outcome)


def _lexicalise(trainer: Trainer, outcome: Outcome) -> None:
    job, found, passes = trainer.job, outcome.findings, outcome.passes["synthetic"]
    found.trees["lexicalised"], groups = translated(job, passes, found.bitexts), by_member(job, passes)
    if job.start:
        for parts, trees in zip(found.tuning, (translated(job, own, found.bitexts) for own in groups), strict=True):
            chosen = trees.text.sample(job.settings.universal.tuning_words, np.random.default_rng(job.settings.seed))
            parts.append(in_version(trees.select(chosen), job.texts[0].ud_version))
        _tune_network("lexicalised", trainer, outcome)
    else:
        pairs = zip(outcome.training_sets, groups, strict=True)
        outcome.training_sets = [replace(a, translations=translations_of(job, b, found.bitexts)) for a, b in pairs]
        _train_perceptron("lexicalised", found.lexicon, trainer, outcome)


def _project(trainer: Trainer, outcome: Outcome) -> None:
    job, found, before, training_sets = trainer.job, outcome.findings, outcome.last, outcome.training_sets
    partial = found.trees.get(PARTIAL) or projected(job, found.bitexts, found.lexicon, trainer.run)
    found.trees[PARTIAL] = partial
    tiers, scorer = dense_tiers(job, partial, found.bitexts), projection_scorer(job)
    if not job.start:
        _learn_tiers(tiers, scorer, trainer, outcome)
    elif tiers:
        trees = projection.densest(harmonised(tiers), job.settings.universal.tuning_words)
        likely = (before if isinstance(before, Scorer) else _scorer(job)).probabilities(trees)[0].heads
        trees = projection.with_heads(trees, np.where(likely > _LEAST_PROBABILITY, trees.heads, NO_HEAD))
        found.trees["projected"], found.tuning = trees, [[*parts, trees] for parts in found.tuning]
        _tune_network("projected", trainer, outcome)
    after = outcome.parsers.setdefault("projected", before)
    if job.settings.lexical.judged and _does_harm(job, scorer, before, after):
        outcome.parsers |= {"projected_not_taken": outcome.parsers.pop("projected")}
        outcome.parsers["projected"], outcome.training_sets = before, training_sets


def _learn_tiers(tiers: Sequence[Trees], scorer: Scorer | None, trainer: Trainer, outcome: Outcome) -> None:
    """Each tier is confirmed or completed by the parser that all denser ones have trained."""
    found, options, whole = outcome.findings, trainer.settings.lexical, list[Trees]()
    training = trainer.updated({"perceptron.epochs": options.epochs})
    for number, tier in enumerate(tiers):
        parser = training.train(f"tier-{number}", outcome.training_sets) if number else found.perceptron
        assert parser
        whole.append(projection.completed(tier, parser.predict(tier.text, tier)))
        parses = (own.parse(tier.text) for own in (parser, scorer) if own)
        added = projection.confirmed(tier, *parses) if options.confirmed else whole[-1]
        outcome.training_sets = [examples.plus(added) for examples in outcome.training_sets]
    found.trees |= {"projected": harmonised(whole)} if whole else {}
    _train_perceptron("projected", found.lexicon, trainer, outcome)


def _train_perceptron(name: str, known: Lexicon | None, trainer: Trainer, outcome: Outcome) -> None:
    """It knows the whole lexicon only once it learns from the target's own words."""
    log.info("training the %s parser.", name)
    again, found = trainer.settings.self_train, outcome.findings
    trainer = trainer.updated({"perceptron.epochs": trainer.settings.lexical.epochs})
    sets = outcome.training_sets = [replace(own, lexicon=found.lexicon) for own in outcome.training_sets]
    first = trainer.train(f"{name}-first" if again else name, [replace(own, lexicon=known) for own in sets])
    found.perceptron, outcome.parsers[name] = first, trainer.self_train(name, sets, first) if again else first


def _tune_network(name: str, trainer: Trainer, outcome: Outcome) -> None:
    log.info("training the %s parser.", name)
    sets = [TrainingSet(None, own=harmonised(own), trust=_TRUST) for own in outcome.findings.tuning]
    outcome.parsers[name] = trainer.updated(_GENTLY).train(name, sets)


def projection_scorer(job: Job) -> Scorer | None:
    """The built-in parser, if it is to score the projected trees."""
    options = job.settings.lexical
    asked = job.translations and options.project and options.judged
    return _scorer(job) if asked and is_universal(job.texts[0].tagset) else None


def _scorer(job: Job) -> Scorer:
    if isinstance(job.start, Scorer):
        return job.start
    return scorer_for(None, only(job.settings, {"device", "universal.network"})).adapted_to(job.texts[0])


def _does_harm(job: Job, scorer: Scorer | None, before: Parser, after: Parser) -> bool:
    """By how likely the built-in parser finds their parses of the target's text. Punctuation is mere convention."""
    if not scorer:
        log.info("projection is taken without a check, since the built-in parser does not know these tags.")
        return False
    text = job.texts[0].select(job.texts[0].sample(_SAMPLED_WORDS, np.random.default_rng(0)))
    scored, words = scorer.probabilities(before.parse(text), after.parse(text)), ~text.tagged("PUNCT")
    old, new = (found.heads[words].sum() / max(1, words.sum()) for found in scored)
    outcome = "is not taken" if (harms := bool(old - new > _TOLERATED_FALL)) else "is taken"
    message = (
        "projection %s: the built-in parser gives the heads a mean probability of %.0f%% with it, and %.0f%% without."
    )
    log.info(message, outcome, 100 * new, 100 * old)
    return harms
