"""Reading the files of a run that reorders."""

from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.corpus.reader import Location, Reader, each_of, files_of
from gpuperm.corpus.treebank import Document, Treebank
from gpuperm.methods import METHODS
from gpuperm.methods.method import Need
from gpuperm.pipeline.job import Job, needs_trees
from gpuperm.pipeline.synthesis import synthesis_settings


def read_inputs(
    source: Location, target: Location | None, test: Location | None, settings: Settings, *, stored: bool
) -> tuple[list[Treebank], Document | None, Treebank | None]:
    if not each_of(source):
        raise InputError("there is no source.", "Give --source a treebank.")
    if [str(path) for path in files_of([source, target or [], test or []], tag_files=True)].count("-") > 1:
        raise InputError("standard input is named twice.", "Give a file for one of them.")
    reader = Reader(settings)
    sources = [reader.treebank(part, allow_empty=settings.mix == "all") for part in each_of(source)]
    gold, tags = None if test is None else reader.treebank(test), {tag for part in sources for tag in part.text.tagset}
    if target is None:
        return sources, None, gold
    with_trees = needs_trees(settings) and not stored
    return sources, reader.treebank(target) if with_trees else reader.document(target, expected=tags), gold


def check_has_model(settings: Settings, model: PathLike | None) -> None:
    if model is None and not METHODS[settings.method].has_model:
        raise InputError(f"--method {settings.method} has no order model to save.", "Leave out --save-model.")


def warn_of_reordering(settings: Settings, job: Job) -> None:
    """For a run that trains no parser."""
    used = synthesis_settings(job) | READING
    guided = ("mix" in used and settings.mix != "equal") or settings.filter.lowest_perplexity < 1
    idle = job.document and not (guided or (job.method.needs | job.method.takes) & (Need.TEXT | Need.TREES))
    warn_unused(unused(settings, used) + ["--target"] * bool(idle), f"reordering {manner(job)}")


def manner(job: Job) -> str:
    return "with a stored model" if job.sources[0].stored else f"with --method {job.settings.method}"
