"""The whole way from treebanks to scored parsers. A transfer run and a cell of a grid are both this."""

from dataclasses import dataclass

from gpuperm.base.scope import only
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.writer import Pass
from gpuperm.methods.method import Reordering
from gpuperm.methods.mixing import as_it_is, mixed
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Lesson, Parser
from gpuperm.parsing.universal.parser import TEACHING, TUNING
from gpuperm.pipeline.guessing import with_guessed_tags, without_tags
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.ladder import climb, ladder_settings
from gpuperm.pipeline.lexical_evidence import Findings
from gpuperm.pipeline.own_trees import STAGE, Review, is_reviewed, learn_own_trees
from gpuperm.pipeline.runner import Runner, directly
from gpuperm.pipeline.synthesis import synthesis_settings, synthesise
from gpuperm.pipeline.teaching import Teacher, by_pupil, lesson_of, votes
from gpuperm.tagging.preprocessor import Preprocessor


@dataclass(frozen=True, eq=False)
class Outcome:
    reorderings: list[Reordering]
    passes: dict[str, list[Pass]]
    """What the parsers `original` and `synthetic` learned from."""
    parsers: dict[str, Parser]
    """In the order of their making; the last is the one to use."""
    parses: dict[str, Trees]
    """Each parser's, of the test text."""
    findings: Findings | None
    review: Review | None
    from_words: Trees | None
    """The last parser's, of the test text without its tags, in a run that has raw text or an encoder."""


def transfer_settings(job: Job) -> set[str]:
    used, own = {"parser", *PARSERS[job.settings.parser].uses}, job.own and job.own.trees
    if not (job.sources or _self_trains(job)):
        used -= TUNING if own else {*TUNING, "seed"}
    used -= set() if own else TEACHING
    if own and is_reviewed(2, own, scored=bool(job.test), tuned=bool(job.start) and not votes(job)):
        used.add("own_trees.folds")
    used |= synthesis_settings(job) if job.sources else set()
    used |= {"encoder"} if job.start else set()
    used |= {"seed"} if job.sample else set()
    used |= {"seed", "universal.network", "device"} if job.preprocessor else set()
    used |= {"mix"} if votes(job) else set()
    used |= {"self_train"} if job.texts and (job.translations or not own) else set()
    return used | (ladder_settings(job) if job.translations else set())


def _self_trains(job: Job) -> bool:
    """The user's trees teach more than the parser's own guesses can."""
    return bool(job.settings.self_train and job.texts and not job.own)


def transfer(job: Job, run: Runner = directly) -> Outcome:
    teacher, findings, review = Teacher(job, job.settings, run), None, None
    reorderings, passes = _passes(job, run) if job.sources else ([], {})
    lessons, parsers = [Lesson(None)], {job.start.kind: job.start} if job.start and not job.sources else {}
    for name, own in passes.items():
        parsers[name] = teacher.train(name, lessons := list(map(lesson_of, by_pupil(job, own))))
    if job.translations:
        rungs, lessons, findings = climb(job, passes["synthetic"], parsers["synthetic"], run)
        parsers |= rungs
    elif _self_trains(job):
        parsers["self_trained"] = teacher.self_train("self_trained", lessons, [*parsers.values()][-1])
    if job.own:
        parsers[STAGE], review = learn_own_trees(teacher, lessons, [None, *parsers.values()][-1])
    parses = {name: parser.parse(job.test.text) for name, parser in parsers.items() if job.test}
    return Outcome(reorderings, passes, parsers, parses, findings, review, _from_words(job, [*parsers.values()][-1]))


def _from_words(job: Job, parser: Parser) -> Trees | None:
    if not (job.test and job.test.text.has_forms and (job.preprocessor or parser.has_encoder)):
        return None
    tagger = preprocessor.tagger if (preprocessor := preprocessor_of(job)) else None
    return parser.parse(with_guessed_tags(without_tags(job.test.text), tagger, parser, job.settings))


def preprocessor_of(job: Job) -> Preprocessor | None:
    """If the user has tagged any words."""
    if not job.sample:
        return None
    return job.preprocessor or Preprocessor.train(job.sample, seed=job.settings.seed)


def _passes(job: Job, run: Runner) -> tuple[list[Reordering], dict[str, list[Pass]]]:
    reorderings, synthetic = synthesise(job, run)
    unchanged = [as_it_is(source.treebank) for source in job.sources]
    baseline = mixed([unchanged], job.target.text, only(job.settings, {"mix", "mix_sentences", "seed"}))
    return reorderings, ({"original": list(baseline)} if job.test else {}) | {"synthetic": list(synthetic)}
