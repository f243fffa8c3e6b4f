"""Reordering treebanks, ranking them, and libraries of their orders."""

from pathlib import Path
from typing import Any

from gpuperm.api.jobs import check_has_model, read_inputs, warn_of_reordering
from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.errors import InputError
from gpuperm.base.ownership import output_file
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, settings_for
from gpuperm.base.writing import check_apart, check_output, write_text
from gpuperm.methods.ranking import ranked
from gpuperm.order import library as libraries
from gpuperm.order.model import load_models, save_models
from gpuperm.pipeline.job import prepare
from gpuperm.pipeline.synthesis import synthesise
from gpuperm.readers.reader import Location, Reader, each_of, files_of
from gpuperm.readers.tag_sets import check_shared_tags
from gpuperm.typology.provenance import find_treebanks
from gpuperm.writers.writer import synthetic_text


def permute(
    source: Location,
    target: Location | None = None,
    output: PathLike = "-",
    *,
    model: PathLike | None = None,
    save_model: PathLike | None = None,
    config: PathLike | None = None,
    **options: Any,
) -> None:
    """Write the trees of `source`, one treebank or a list of them, in the word order of `target`."""
    settings = load_settings(config, options)
    inputs = [*files_of(source), *files_of(target or [], tag_files=True), model, *settings_files(config, settings)]
    check_output(output, inputs=inputs)
    if save_model is not None:
        check_output(save_model, inputs=inputs)
        check_apart(save_model, output, "the treebank")
        check_has_model(settings, model)
    models = load_models(model) if model else []
    sources, document, _ = read_inputs(source, target, None, settings, stored=bool(models))
    job = prepare(settings, sources, document, models=models)
    warn_of_reordering(settings, job)
    reorderings, passes = synthesise(job)
    with output_file(output, "permute"):
        write_text(output, synthetic_text(sources, passes))
    if save_model is not None:
        with output_file(save_model, "permute"):
            save_models([reordering.model for reordering in reorderings if reordering.model], save_model)


def rank(source: Location, target: Location, *, config: PathLike | None = None, **options: Any) -> list[dict[str, Any]]:
    """The sources from closest to farthest, by their tag trigrams."""
    reader = Reader(settings_for("rank", READING, config, options))
    sources = [reader.treebank(location, partial=True) for location in each_of(source)]
    tags = {tag for treebank in sources for tag in treebank.text.tagset}
    document = reader.document(target, expected=tags)
    reader.warn_of_idle_layout()
    check_shared_tags(tags, document.text, file=document.name)
    return ranked(sources, document.text)


def build_library(folder: PathLike, output: PathLike, *, config: PathLike | None = None, **options: Any) -> None:
    """Fit an order model to every treebank below `folder`, for use as `library=output`."""
    settings = settings_for("library build", READING | libraries.BUILDING, config, options)
    treebanks = find_treebanks(Path(folder))
    check_output(output, inputs=[path for files in treebanks.values() for path in files])
    library = libraries.excluding(libraries.build_library(treebanks, settings), settings.exclude)
    if not library:
        raise InputError(
            "holds no usable treebank.", "Put each treebank's .conllu files in a folder below it.", file=folder
        )
    with output_file(output, "library build"):
        save_models(library, output, libraries.LIBRARY_FORMAT)


def list_library(*, config: PathLike | None = None, **options: Any) -> list[dict[str, Any]]:
    """Each treebank of the library, with its language, size, licence and credit."""
    settings = settings_for("library list", {"library", "exclude"}, config, options)
    return [dict(model.provenance) for model in libraries.chosen_library(settings)]
