"""The whole way from treebanks to scored parsers. A transfer run and a cell of a grid are both this."""

from dataclasses import dataclass

from gpuperm.base.scope import only
from gpuperm.corpus.treebank import Trees
from gpuperm.corpus.writer import Pass
from gpuperm.methods.method import Reordering
from gpuperm.methods.mixing import as_it_is, mixed
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import Lesson, Parser
from gpuperm.parsing.universal.parser import TUNING
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.ladder import Findings, climb, ladder_settings
from gpuperm.pipeline.runner import Runner, directly
from gpuperm.pipeline.synthesis import synthesis_settings, synthesise
from gpuperm.pipeline.teaching import Teacher, by_pupil, lesson_of, votes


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


def transfer_settings(job: Job) -> set[str]:
    used = {"parser", *PARSERS[job.settings.parser].uses}
    if not (job.sources or (job.settings.self_train and job.target.text)):
        used -= TUNING
    used |= synthesis_settings(job) if job.sources else set()
    used |= {"mix"} if votes(job) else set()
    used |= {"self_train"} if job.target.text else set()
    return used | (ladder_settings(job) if job.translations else set())


def transfer(job: Job, run: Runner = directly) -> Outcome:
    teacher, findings = Teacher(job, job.settings, run), None
    reorderings, passes = _passes(job, run) if job.sources else ([], {})
    lessons = {name: list(map(lesson_of, by_pupil(job, own))) for name, own in passes.items()}
    parsers = {name: teacher.train(name, own) for name, own in lessons.items()}
    if job.start and not job.sources:
        lessons, parsers = {job.start.kind: [Lesson(None)]}, {job.start.kind: job.start}
    last = list(parsers)[-1]
    if job.translations:
        rungs, findings = climb(job, passes["synthetic"], run)
        parsers |= rungs
    elif job.settings.self_train and job.target.text:
        parsers["self_trained"] = teacher.self_train("self_trained", lessons[last], parsers[last])
    parses = {name: parser.parse(job.test.text) for name, parser in parsers.items() if job.test}
    return Outcome(reorderings, passes, parsers, parses, findings)


def _passes(job: Job, run: Runner) -> tuple[list[Reordering], dict[str, list[Pass]]]:
    reorderings, synthetic = synthesise(job, run)
    unchanged = [as_it_is(source.treebank) for source in job.sources]
    baseline = mixed([unchanged], job.target.text, only(job.settings, {"mix", "mix_sentences", "seed"}))
    return reorderings, ({"original": list(baseline)} if job.test else {}) | {"synthetic": list(synthetic)}
