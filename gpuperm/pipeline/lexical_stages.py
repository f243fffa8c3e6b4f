"""The stages of Rasooli & Collins (2017): baseline, clusters, lexicalisation, projection."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuperm.base.progress import log
from gpuperm.base.scope import only, updated
from gpuperm.corpus.relations import harmonised, in_version
from gpuperm.corpus.tag_names import is_universal
from gpuperm.corpus.treebank import NO_HEAD, Trees
from gpuperm.lexical import projection
from gpuperm.lexical.bitext import cross_lingual_clusters, monolingual_clusters
from gpuperm.parsing.lexicon import Lexicon
from gpuperm.parsing.loading import scorer_for
from gpuperm.parsing.parser import Parser, Scorer, TrainingSet
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.lexical_evidence import Findings, bitexts_of, dense_tiers, projected, translated, translations_of
from gpuperm.pipeline.runner import Runner
from gpuperm.pipeline.training import Trainer, by_member, training_set_of
from gpuperm.writers.writer import Pass

Stages = dict[str, Parser]
_CLUSTERING = {"lexical.cluster_count", "lexical.vocabulary"}
_SWITCHING = {"seed", "lexical.dimensions", "lexical.window", "lexical.switch_rate"}
# Translated and projected trees are noisier than a user's own, so the network goes over them once, and gently.
_GENTLY = {"own_trees.epochs": 1, "own_trees.learning_rate": 0.0007}
_TRUST = 0.7
_LEAST_PROBABILITY = 0.1
_SAMPLED_WORDS = 10_000
# The built-in parser knows no words, so it also doubts some of the arcs that a parser gets right by them.
_TOLERATED_FALL = 0.02


def lexical_settings(job: Job) -> set[str]:
    options, own_links = job.settings.lexical, job.translations[0].links is not None
    names = ["lexicalise", "project", "sentence_words"] + ["aligner_effort"] * (not own_links)
    names += ["densities", "projected_sentences", "judged"] * options.project
    used = {f"lexical.{name}" for name in names}
    used |= {"beam", "perceptron", "seed"} if options.project else set()
    used |= {"device", "universal.network"} if options.project and options.judged else set()
    if job.start:
        return used
    used |= {"lexical.confirmed"} if options.project else set()
    return used | {"lexical.clusters", "lexical.epochs"} | _CLUSTERING | (_SWITCHING if options.clusters else set())


def lexical_stages(
    job: Job, passes: Sequence[Pass], start: Parser, run: Runner
) -> tuple[Stages, list[TrainingSet], Findings]:
    """A parser for each stage that is switched on, and the last one's training sets. `start` learned from `passes`."""
    options, found = job.settings.lexical, Findings(bitexts_of(job, run))
    if options.lexicalise:
        found.trees["lexicalised"] = translated(job, passes, found.bitexts)
    scorer = projection_scorer(job)
    if job.start:
        parsers, training_sets, with_projected = _of_the_network(job, passes, start, found, run)
    else:
        parsers, training_sets, with_projected = _of_the_perceptron(job, passes, scorer, found, run)
    if options.project and options.judged and _does_harm(job, scorer, *[*parsers.values()][-2:]):
        harmful = parsers.pop("projected")
        return parsers | {"projected_not_taken": harmful, "projected": [*parsers.values()][-1]}, training_sets, found
    return parsers, with_projected, found


def _of_the_perceptron(
    job: Job, passes: Sequence[Pass], scorer: Scorer | None, found: Findings, run: Runner
) -> tuple[Stages, list[TrainingSet], list[TrainingSet]]:
    """The parsers, and the training sets without and with the projected trees."""
    settings, options, groups, bitexts = job.settings, job.settings.lexical, by_member(job, passes), found.bitexts
    trainer, parsers = Trainer(job, updated(settings, {"perceptron.epochs": options.epochs}), run), Stages()
    lexicon = Lexicon(
        monolingual=run("monolingual", "clusters", monolingual_clusters, bitexts, only(settings, _CLUSTERING))
    )
    plain = map(training_set_of, groups)
    training_sets = [replace(own, translations=np.full(own.trees.text.words, "", dtype=object)) for own in plain]

    def reading(known: Lexicon | None) -> list[TrainingSet]:
        return [replace(examples, lexicon=known) for examples in training_sets]

    def stage(name: str, known: Lexicon | None) -> Parser:
        log.info("training the %s parser.", name)
        first = trainer.train(f"{name}-first" if settings.self_train else name, reading(known))
        parsers[name] = trainer.self_train(name, reading(lexicon), first) if settings.self_train else first
        return first

    parser = stage("baseline", None)
    if options.clusters:
        needed = only(settings, _CLUSTERING | _SWITCHING)
        shared = run("cross-lingual", "clusters", cross_lingual_clusters, bitexts, needed)
        lexicon = replace(lexicon, cross_lingual=shared)
        parser = stage("clusters", Lexicon(False, shared))
    if options.lexicalise:
        pairs = zip(training_sets, groups, strict=True)
        training_sets = [replace(own, translations=translations_of(job, group, bitexts)) for own, group in pairs]
        parser = stage("lexicalised", lexicon)
    without_projected = reading(lexicon)
    if options.project:
        partial = found.trees["projected.partial"] = projected(job, bitexts, lexicon, run)
        whole: list[Trees] = []
        added: list[Trees] = []
        # Each tier is confirmed or completed by the parser that all denser ones have trained.
        for tier in dense_tiers(job, partial, bitexts):
            parser = trainer.train(f"tier-{len(added)}", reading(lexicon)) if added else parser
            whole.append(projection.completed(tier, parser.predict(tier.text, tier)))
            parses = (own.parse(tier.text) for own in (parser, scorer) if own)
            added.append(projection.confirmed(tier, *parses) if options.confirmed else whole[-1])
            training_sets = [examples.plus(added[-1]) for examples in training_sets]
        if added:
            found.trees["projected"] = harmonised(whole)
        stage("projected", lexicon)
    return parsers, without_projected, reading(lexicon)


def _of_the_network(
    job: Job, passes: Sequence[Pass], start: Parser, found: Findings, run: Runner
) -> tuple[Stages, list[TrainingSet], list[TrainingSet]]:
    """Likewise. Translated and projected trees fine-tune it as the user's own would. It reads no clusters."""
    settings, groups, words = job.settings, by_member(job, passes), job.settings.universal.tuning_words
    trainer, training_sets = Trainer(job, updated(settings, _GENTLY), run), list(map(training_set_of, groups))
    parsers = {"baseline": trainer.self_train("baseline", training_sets, start) if settings.self_train else start}
    added: list[list[Trees]] = [[] for _ in groups]

    def stage(name: str) -> None:
        log.info("training the %s parser.", name)
        parsers[name] = trainer.train(name, [TrainingSet(None, own=harmonised(own), trust=_TRUST) for own in added])

    if settings.lexical.lexicalise:
        for parts, trees in zip(added, (translated(job, group, found.bitexts) for group in groups), strict=True):
            sample = trees.select(trees.text.sample(words, np.random.default_rng(settings.seed)))
            parts.append(in_version(sample, job.texts[0].ud_version))
        stage("lexicalised")
    if settings.lexical.project:
        partial = found.trees["projected.partial"] = projected(job, found.bitexts, Lexicon(), run)
        parsers["projected"] = last = [*parsers.values()][-1]
        if tiers := dense_tiers(job, partial, found.bitexts):
            trees = projection.densest(harmonised(tiers), words)
            scorer = last if isinstance(last, Scorer) else _scorer(job)
            likely = scorer.probabilities(trees)[0].heads > _LEAST_PROBABILITY
            trees = found.trees["projected"] = projection.with_heads(trees, np.where(likely, trees.heads, NO_HEAD))
            added = [[*parts, trees] for parts in added]
            stage("projected")
    return parsers, training_sets, training_sets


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
