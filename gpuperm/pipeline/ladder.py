"""The rungs of Rasooli & Collins (2017): baseline, clusters, lexicalisation, projection."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuperm.base.progress import log
from gpuperm.base.scope import only, updated
from gpuperm.corpus.identity import spelling
from gpuperm.corpus.raw_text import sentences_of
from gpuperm.corpus.relations import harmonised
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.writer import Pass
from gpuperm.lexical import alignment, projection
from gpuperm.lexical.bitext import Bitext, Side, cross_lingual_clusters, monolingual_clusters, sentence_pairs
from gpuperm.parsing.lexicon import Forms, Lexicon
from gpuperm.parsing.parser import Lesson, Parser
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.runner import Runner
from gpuperm.pipeline.teaching import Teacher, by_pupil, lesson_of

_SOURCE_BEAM = 4
_CLUSTERING = {"lexical.cluster_count", "lexical.vocabulary"}
_SWITCHING = {"seed", "lexical.window", "lexical.switch_rate"}


@dataclass(frozen=True, eq=False)
class Findings:
    """What the rungs made on the way, for other tools to read."""

    bitexts: list[Bitext]
    trees: dict[str, Trees] = field(default_factory=dict)


def ladder_settings(job: Job) -> set[str]:
    options, own_links = job.settings.lexical, job.translations[0].links is not None
    names = ["clusters", "lexicalise", "project", "sentence_words", "epochs"]
    names += ["densities", "projected_sentences"] * options.project + ["aligner_effort"] * (not own_links)
    used = {f"lexical.{name}" for name in names} | _CLUSTERING
    return used | (_SWITCHING if options.clusters else set())


def climb(job: Job, passes: Sequence[Pass], run: Runner) -> tuple[dict[str, Parser], list[Lesson], Findings]:
    """A parser for each rung that is switched on, and the last one's lessons. Each builds on those before it."""
    settings, options, groups = job.settings, job.settings.lexical, by_pupil(job, passes)
    teacher = Teacher(job, updated(settings, {"perceptron.epochs": options.epochs}), run)
    found = Findings(bitexts := _bitexts(job, run))
    lexicon = Lexicon(
        monolingual=run("monolingual", "clusters", monolingual_clusters, bitexts, only(settings, _CLUSTERING))
    )
    lessons = [replace(own, glosses=np.full(own.trees.text.words, "", dtype=object)) for own in map(lesson_of, groups)]
    parsers: dict[str, Parser] = {}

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
        lessons = [
            replace(lesson, glosses=_glosses(job, group, bitexts))
            for lesson, group in zip(lessons, groups, strict=True)
        ]
        trees, glosses = lesson_of(passes).trees, _glosses(job, passes, bitexts)
        found.trees["lexicalised"] = replace(
            trees, text=replace(trees.text, forms=np.where(glosses == "", "_", glosses))
        )
        parser = rung("lexicalised", lexicon)
    if options.project:
        partial = found.trees["projected.partial"] = _projected(job, bitexts, lexicon, run)
        added: list[Trees] = []
        # Each tier is completed by the parser that all denser ones have trained.
        for tier in map(partial.select, projection.tiers(partial, options.densities, options.projected_sentences)):
            parser = teacher.train(f"tier-{len(added)}", reading(lexicon)) if added else parser
            share = f"{projection.densities(tier).mean():.0%}"
            log.info("projection: %s sentences with %s of their heads.", f"{len(tier):,}", share)
            added.append(projection.completed(tier, parser.predict(tier.text, tier)))
            lessons = [lesson.plus(added[-1]) for lesson in lessons]
        if added:
            found.trees["projected"] = harmonised(added)
        else:
            _warn_of_no_projection(partial, bitexts, options.densities)
        rung("projected", lexicon)
    return parsers, reading(lexicon), found


def _warn_of_no_projection(partial: Trees, bitexts: Sequence[Bitext], densities: Sequence[float]) -> None:
    linked = max(sum(map(len, bitext.links)) / sum(map(len, bitext.theirs)) for bitext in bitexts)
    pairs = sum(len(bitext.links) for bitext in bitexts)
    why = (
        projection.why_too_sparse(partial, linked, pairs, min(densities))
        if densities
        else "lexical.densities is empty."
    )
    log.warning("nothing could be projected: %s", why)


def _bitexts(job: Job, run: Runner) -> list[Bitext]:
    assert job.document
    settings, bitexts = job.settings, []
    scored = set(map(spelling, sentences_of(job.test.text))) if job.test else set()
    target = Side(job.document, job.translations[0].target_texts, scored, settings.seed)
    for number, (source, texts) in enumerate(zip(job.sources, job.translations, strict=True), 1):
        side = Side(source.treebank, texts.source_texts, scored, settings.seed)
        ours, theirs, links = sentence_pairs(side, target, texts, settings.lexical.sentence_words)
        links = run(
            f"source-{number}", "alignment", alignment.align, ours, theirs, settings.lexical.aligner_effort, links
        )
        bitexts.append(Bitext(side, target, ours, theirs, links))
    return bitexts


def _glosses(job: Job, passes: Sequence[Pass], bitexts: Sequence[Bitext]) -> Forms:
    dictionaries = {source.treebank: bitext.to_target for source, bitext in zip(job.sources, bitexts, strict=True)}
    words = (dictionaries[part.source].get(form.lower(), "") for part in passes for form in part.trees().text.forms)
    return np.fromiter(words, dtype=object)


def _projected(job: Job, bitexts: Sequence[Bitext], lexicon: Lexicon, run: Runner) -> Trees:
    sentences = list(dict.fromkeys(words for bitext in bitexts for words in bitext.theirs))
    target = bitexts[0].target.tagged(sentences, (texts.parallel.target for texts in job.translations))
    starts, evidence = dict(zip(sentences, target.offsets.tolist(), strict=False)), []
    # Every projected arc is only as good as the source's parse, so that parser gets a beam in any case.
    careful = updated(job.settings, {"beam": max(job.settings.beam, _SOURCE_BEAM)})
    for number, (source, bitext, texts) in enumerate(zip(job.sources, bitexts, job.translations, strict=True), 1):
        lesson = Lesson(source.treebank.trees, Lexicon(cross_lingual=lexicon.cross_lingual))
        text = bitext.source.tagged(bitext.ours, [texts.parallel.source])
        parsed = Teacher(job, careful, run).train(f"source-{number}", [lesson]).parse(text)
        # A target sentence that occurs twice takes the links of its last occurrence.
        pairs = dict(
            zip(map(starts.__getitem__, bitext.theirs), zip(text.offsets, bitext.links, strict=False), strict=True)
        )
        flat = [(ours + i, theirs + j) for theirs, (ours, links) in pairs.items() for i, j in links]
        evidence.append(projection.Evidence(parsed, *np.array(flat, dtype=np.int64).reshape(-1, 2).T))
    return projection.project(evidence, target)
