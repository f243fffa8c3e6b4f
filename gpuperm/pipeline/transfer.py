"""The whole way from treebanks to scored parsers. A transfer run and a cell of a grid are both this."""

from collections.abc import Iterator

from gpuperm.annotation.pipeline import Pipeline
from gpuperm.base.scope import only
from gpuperm.methods.method import Reordering
from gpuperm.methods.mixing import as_it_is, mixed
from gpuperm.parsing import PARSERS
from gpuperm.pipeline.job import Job
from gpuperm.pipeline.lexical_stages import lexical_steps
from gpuperm.pipeline.own_trees import STAGE, learn_own_trees, own_trees_settings
from gpuperm.pipeline.raw import with_resources
from gpuperm.pipeline.runner import Runner, directly
from gpuperm.pipeline.steps import Outcome, Step
from gpuperm.pipeline.supplies import NO_SUPPLIES
from gpuperm.pipeline.synthesis import synthesis_settings, synthesise
from gpuperm.pipeline.training import Trainer, by_member, training_set_of, votes
from gpuperm.tagging.preprocessor import Preprocessor
from gpuperm.writers.writer import Pass


def plan(job: Job) -> Iterator[Step]:
    kind, voting = PARSERS[job.settings.parser], {"mix"} if votes(job) else set()
    if job.sources:
        yield Step(_learn_from_sources, synthesis_settings(job) | kind.uses_for(foreign=True) | voting)
    elif job.start:
        yield Step(_take_pretrained, kind.uses_for())
    if job.translations:
        yield from lexical_steps(job)
    # A parser learns more from the user's trees than from its own parses.
    elif job.texts and not job.own:
        yield Step(_self_train, kind.uses_for(foreign=job.settings.self_train) | {"self_train"})
    if job.own:
        yield Step(_learn_from_own_trees, kind.uses_for(own=True) | own_trees_settings(job))
    tagging = (
        {"seed", "self_train", "universal.network", "device"} if job.preprocessor else {"seed"} if job.sample else set()
    )
    yield Step(_parse_test, tagging)


def transfer_settings(job: Job) -> set[str]:
    return {"parser"}.union(*(step.uses for step in plan(job)))


def transfer(job: Job, run: Runner = directly) -> Outcome:
    trainer, outcome = Trainer(job, job.settings, run), Outcome()
    for step in plan(job):
        step.run(trainer, outcome)
    return outcome


def _take_pretrained(trainer: Trainer, outcome: Outcome) -> None:
    assert trainer.job.start
    outcome.parsers[trainer.job.start.kind] = trainer.job.start


def _learn_from_sources(trainer: Trainer, outcome: Outcome) -> None:
    outcome.reorderings, outcome.passes = _passes(trainer.job, trainer.run)
    for name, passes in outcome.passes.items():
        outcome.training_sets = list(map(training_set_of, by_member(trainer.job, passes)))
        outcome.parsers[name] = trainer.train(name, outcome.training_sets)


def _self_train(trainer: Trainer, outcome: Outcome) -> None:
    if trainer.settings.self_train:
        outcome.parsers["self_trained"] = trainer.self_train("self_trained", outcome.training_sets, outcome.last)


def _learn_from_own_trees(trainer: Trainer, outcome: Outcome) -> None:
    last = [None, *outcome.parsers.values()][-1]
    outcome.parsers[STAGE], outcome.review = learn_own_trees(trainer, outcome.training_sets, last)


def _parse_test(trainer: Trainer, outcome: Outcome) -> None:
    job, last = trainer.job, outcome.last
    outcome.parses = {name: parser.parse(job.test.text) for name, parser in outcome.parsers.items() if job.test}
    if job.test and job.test.text.has_forms and (job.preprocessor or last.reads_bare_words):
        pipeline = Pipeline(last, job.settings, preprocessor_of(job) or Preprocessor())
        outcome.from_words = pipeline.parsed(job.test.text.without_tags())


def preprocessor_of(job: Job) -> Preprocessor | None:
    """If the user has anything that a tagger can learn from."""
    if job.preprocessor:
        return job.preprocessor if job.preprocessor.tagger else None
    if not job.sample:
        return None
    # It is tagged, but any glosses in it may be all that a later text has.
    plain = Preprocessor.train(job.sample, seed=job.settings.seed)
    return with_resources(plain, NO_SUPPLIES, job.sample, None, None, None, job.settings.seed)[0]


def _passes(job: Job, run: Runner) -> tuple[list[Reordering], dict[str, list[Pass]]]:
    reorderings, synthetic = synthesise(job, run)
    unchanged = [as_it_is(source.treebank) for source in job.sources]
    baseline = mixed([unchanged], job.target.text, only(job.settings, {"mix", "mix_sentences", "seed"}))
    return reorderings, ({"original": list(baseline)} if job.test else {}) | {"synthetic": list(synthetic)}
