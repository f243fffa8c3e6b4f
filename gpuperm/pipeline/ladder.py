"""The rungs of Rasooli & Collins (2017): baseline, clusters, lexicalisation, projection."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuperm.base.progress import log
from gpuperm.base.scope import only, updated
from gpuperm.corpus.relations import harmonised, in_version
from gpuperm.corpus.tag_names import is_universal
from gpuperm.corpus.treebank import NO_HEAD, Trees
from gpuperm.corpus.writer import Pass
from gpuperm.lexical import projection
from gpuperm.lexical.bitext import cross_lingual_clusters, monolingual_clusters
from gpuperm.parsing.lexicon import Lexicon
from gpuperm.parsing.parser import Judge, Lesson, Parser
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.lexical_evidence import Findings, bitexts_of, dense_tiers, glossed, glosses_of, projected
from gpuperm.pipeline.runner import Runner
from gpuperm.pipeline.teaching import Teacher, by_pupil, lesson_of

Rungs = dict[str, Parser]
_CLUSTERING = {"lexical.cluster_count", "lexical.vocabulary"}
_SWITCHING = {"seed", "lexical.dimensions", "lexical.window", "lexical.switch_rate"}
# Glossed and projected trees are noisier than a user's own, so the network goes over them once, and gently.
_GENTLY = {"own_trees.epochs": 1, "own_trees.learning_rate": 0.0007}
_TRUST = 0.7
_LEAST_CHANCE = 0.1
_JUDGED_WORDS = 10_000
# The judge knows no words, so it also doubts some of the arcs that a parser gets right by them.
_TOLERATED_FALL = 0.02


def ladder_settings(job: Job) -> set[str]:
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


def climb(job: Job, passes: Sequence[Pass], start: Parser, run: Runner) -> tuple[Rungs, list[Lesson], Findings]:
    """A parser for each rung that is switched on, and the last one's lessons. `start` has learned from `passes`."""
    options, found = job.settings.lexical, Findings(bitexts_of(job, run))
    if options.lexicalise:
        found.trees["lexicalised"] = glossed(job, passes, found.bitexts)
    judge = projection_judge(job)
    if job.start:
        parsers, lessons, with_projected = _of_the_network(job, passes, start, found, run)
    else:
        parsers, lessons, with_projected = _of_the_perceptron(job, passes, judge, found, run)
    if options.project and options.judged and _does_harm(job, judge, *[*parsers.values()][-2:]):
        harmful = parsers.pop("projected")
        return parsers | {"projected_not_taken": harmful, "projected": [*parsers.values()][-1]}, lessons, found
    return parsers, with_projected, found


def _of_the_perceptron(
    job: Job, passes: Sequence[Pass], judge: Judge | None, found: Findings, run: Runner
) -> tuple[Rungs, list[Lesson], list[Lesson]]:
    """The parsers, and the lessons without and with the projected trees."""
    settings, options, groups, bitexts = job.settings, job.settings.lexical, by_pupil(job, passes), found.bitexts
    teacher, parsers = Teacher(job, updated(settings, {"perceptron.epochs": options.epochs}), run), Rungs()
    lexicon = Lexicon(
        monolingual=run("monolingual", "clusters", monolingual_clusters, bitexts, only(settings, _CLUSTERING))
    )
    lessons = [replace(own, glosses=np.full(own.trees.text.words, "", dtype=object)) for own in map(lesson_of, groups)]

    def reading(known: Lexicon | None) -> list[Lesson]:
        return [replace(lesson, lexicon=known) for lesson in lessons]

    def rung(name: str, known: Lexicon | None) -> Parser:
        log.info("training the %s parser.", name)
        first = teacher.train(f"{name}-first" if settings.self_train else name, reading(known))
        parsers[name] = teacher.self_train(name, reading(lexicon), first) if settings.self_train else first
        return first

    parser = rung("baseline", None)
    if options.clusters:
        shared = run(
            "cross-lingual", "clusters", cross_lingual_clusters, bitexts, only(settings, _CLUSTERING | _SWITCHING)
        )
        lexicon = replace(lexicon, cross_lingual=shared)
        parser = rung("clusters", Lexicon(False, shared))
    if options.lexicalise:
        pairs = zip(lessons, groups, strict=True)
        lessons = [replace(lesson, glosses=glosses_of(job, group, bitexts)) for lesson, group in pairs]
        parser = rung("lexicalised", lexicon)
    without_projected = reading(lexicon)
    if options.project:
        partial = found.trees["projected.partial"] = projected(job, bitexts, lexicon, run)
        whole: list[Trees] = []
        added: list[Trees] = []
        # Each tier is confirmed or completed by the parser that all denser ones have trained.
        for tier in dense_tiers(job, partial, bitexts):
            parser = teacher.train(f"tier-{len(added)}", reading(lexicon)) if added else parser
            whole.append(projection.completed(tier, parser.predict(tier.text, tier)))
            parses = (own.parse(tier.text) for own in (parser, judge) if own)
            added.append(projection.confirmed(tier, *parses) if options.confirmed else whole[-1])
            lessons = [lesson.plus(added[-1]) for lesson in lessons]
        if added:
            found.trees["projected"] = harmonised(whole)
        rung("projected", lexicon)
    return parsers, without_projected, reading(lexicon)


def _of_the_network(
    job: Job, passes: Sequence[Pass], start: Parser, found: Findings, run: Runner
) -> tuple[Rungs, list[Lesson], list[Lesson]]:
    """Likewise. Glossed and projected trees are taught as if they were the user's own. It reads no clusters."""
    settings, groups, words = job.settings, by_pupil(job, passes), job.settings.universal.tuning_words
    teacher, lessons = Teacher(job, updated(settings, _GENTLY), run), list(map(lesson_of, groups))
    parsers = {"baseline": teacher.self_train("baseline", lessons, start) if settings.self_train else start}
    taught: list[list[Trees]] = [[] for _ in groups]

    def rung(name: str) -> None:
        log.info("training the %s parser.", name)
        parsers[name] = teacher.train(name, [Lesson(None, own=harmonised(parts), trust=_TRUST) for parts in taught])

    if settings.lexical.lexicalise:
        for parts, trees in zip(taught, (glossed(job, group, found.bitexts) for group in groups), strict=True):
            sample = trees.select(trees.text.sample(words, np.random.default_rng(settings.seed)))
            parts.append(in_version(sample, job.texts[0].ud_version))
        rung("lexicalised")
    if settings.lexical.project:
        partial = found.trees["projected.partial"] = projected(job, found.bitexts, Lexicon(), run)
        parsers["projected"] = last = [*parsers.values()][-1]
        if tiers := dense_tiers(job, partial, found.bitexts):
            trees = projection.densest(harmonised(tiers), words)
            likely = (last if isinstance(last, Judge) else _judge(job)).chances(trees)[0].heads > _LEAST_CHANCE
            trees = found.trees["projected"] = projection.with_heads(trees, np.where(likely, trees.heads, NO_HEAD))
            taught = [[*parts, trees] for parts in taught]
            rung("projected")
    return parsers, lessons, lessons


def projection_judge(job: Job) -> Judge | None:
    """The built-in parser, if it has a say in what is learned from projection."""
    options = job.settings.lexical
    asked = job.translations and options.project and options.judged
    return _judge(job) if asked and is_universal(job.texts[0].tagset) else None


def _judge(job: Job) -> Judge:
    if isinstance(job.start, Judge):
        return job.start
    return UniversalParser.pretrained(only(job.settings, {"device", "universal.network"})).knowing(job.texts[0])


def _does_harm(job: Job, judge: Judge | None, before: Parser, after: Parser) -> bool:
    """By how likely the built-in parser finds their parses of the target's text. Punctuation is mere convention."""
    if not judge:
        log.info("projection is taken unjudged, since the built-in parser does not know these tags.")
        return False
    text = job.texts[0].select(job.texts[0].sample(_JUDGED_WORDS, np.random.default_rng(0)))
    verdicts, words = judge.chances(before.parse(text), after.parse(text)), ~text.tagged("PUNCT")
    old, new = (verdict.heads[words].sum() / max(1, words.sum()) for verdict in verdicts)
    outcome = "is not taken" if (harms := bool(old - new > _TOLERATED_FALL)) else "is taken"
    message = "projection %s: the built-in parser believes %.0f%% of the heads with it, and %.0f%% without."
    log.info(message, outcome, 100 * new, 100 * old)
    return harms
