"""Reading the files of a run that reorders."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gpuperm.base.errors import InputError, UntaggedError
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike, check_one_pipe
from gpuperm.base.scope import READING, unused, updated, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.corpus.treebank import Document, Treebank
from gpuperm.methods import METHODS
from gpuperm.methods.method import Need
from gpuperm.order.library import BUILTIN_SETS
from gpuperm.parsing import BUILTIN_KIND
from gpuperm.pipeline.job import Job, needs_trees
from gpuperm.pipeline.synthesis import synthesis_settings
from gpuperm.readers.reader import Location, Reader, each_of, files_of


def read_inputs(
    source: Location,
    target: Location | None,
    test: Location | None,
    settings: Settings,
    *,
    stored: bool,
    reader: Reader | None = None,
    cut: Callable[[Location], Document | None] | None = None,
) -> tuple[list[Treebank], Document | None, Treebank | None]:
    """A caller that has more files to read gives its own `reader`. `cut` reads an untagged target, or declines."""
    if not (each_of(source) or reader):
        raise InputError("there is no source.", "Give --source a treebank.")
    check_one_pipe(files_of([source, target or [], test or []], tag_files=True))
    # A treebank that is only copied comes back byte for byte.
    own = reader or Reader(settings, verbatim=not (stored or METHODS[settings.method].moves))
    sources = [own.treebank(part, allow_empty=settings.mix == "all", partial=True) for part in each_of(source)]
    gold = None if test is None else own.treebank(test, partial=True)
    document: Document | None = None
    if target is not None and sources and not stored and needs_trees(settings):
        document = own.treebank(target)
    elif target is not None:
        try:
            document = own.document(target, expected={tag for part in sources for tag in part.text.tagset})
        except UntaggedError:
            if cut is None or Path("-") in files_of(target, tag_files=True) or (document := cut(target)) is None:
                raise
    if sources and not stored:
        note_library_scheme(settings, own)
    if reader is None:
        own.warn_of_idle_layout()
    return sources, document, gold


def note_library_scheme(settings: Settings, reader: Reader) -> None:
    method = METHODS[settings.method]
    if Need.LIBRARY in method.needs | method.takes and settings.library in BUILTIN_SETS:
        reader.schemes.note(["UD"], "the built-in library")


def preferring_universal(settings: Settings, options: Mapping[str, Any], *, needed_for: str | None) -> Settings:
    """The parser stays if the user named it. A config's perceptron gives way only where it cannot do the job."""
    if "parser" in options or settings.parser != Settings().parser:
        return settings
    if "parser" in settings.model_fields_set:
        if not needed_for:
            return settings
        log.warning("the config's %s does not apply to %s, so the universal parser runs.", settings.parser, needed_for)
    return updated(settings, {"parser": BUILTIN_KIND})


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
    if not job.sources:
        return "with no source"
    return "with a stored model" if job.sources[0].stored else f"with --method {job.settings.method}"
