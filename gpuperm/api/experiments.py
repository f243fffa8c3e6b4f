"""Whole experiments, and their reports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuperm.base.config import load_settings, settings_files
from gpuperm.base.errors import InputError
from gpuperm.base.reading import PathLike
from gpuperm.base.writing import check_output
from gpuperm.corpus.reader import Location, each_of, files_of
from gpuperm.evaluation.scores import Scores
from gpuperm.experiment.grid.config import read_grid
from gpuperm.experiment.grid.running import run_grid
from gpuperm.experiment.job import Job, check_has_model
from gpuperm.experiment.ladder.inputs import LexicalInputs
from gpuperm.experiment.report.page import write_report
from gpuperm.experiment.run_folder import RunFolder
from gpuperm.experiment.transfer import run_transfer
from gpuperm.order.model import load_models


def transfer(
    source: Location,
    target: Location | None = None,
    output: PathLike = "runs/transfer",
    *,
    test: Location | None = None,
    model: PathLike | None = None,
    save_model: PathLike | None = None,
    parallel: Sequence[PathLike] | Sequence[Sequence[PathLike]] = (),
    alignments: Sequence[PathLike] = (),
    monolingual: Sequence[PathLike] = (),
    config: PathLike | None = None,
    **options: Any,
) -> Scores:
    """Reorder, train, parse and report, into the folder `output`. Returns the scores on `test`, if given.

    `parallel` is a (source text, target text) pair, or one such pair for each source.
    """
    settings = load_settings(config, options)
    pairs: list[Any] = [parallel] if parallel and isinstance(parallel[0], str | Path) else list(parallel)
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("parallel text comes in pairs.", "Give the source's text, then the target's.")
    texts = files_of([*pairs, *alignments, *monolingual])
    inputs = [*files_of(source), *files_of([target or [], test or []], tag_files=True), *texts, model]
    inputs += [*settings_files(config, settings), *(part for part in each_of(source) if isinstance(part, str | Path))]
    folder = RunFolder(Path(output))
    folder.check(inputs, reread=[config, model])
    if save_model is not None:
        check_output(save_model, inputs=inputs)
        check_has_model(settings, given=model is not None)
    job = Job.read(source, target, settings, models=load_models(model) if model else None, test=test)
    lexical = LexicalInputs.read(job, pairs, alignments, monolingual)
    metrics = run_transfer(job, lexical, folder, save_model)
    write_report(folder.path)
    return metrics


def grid(
    config: PathLike,
    output: PathLike,
    *,
    data: PathLike | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Run every cell of a grid that `output` does not hold yet, and return the table of all of them."""
    check_output(output, folder=True)
    if workers is not None and workers < 1:
        raise InputError(f"workers cannot be {workers}.", "Give 1 or more.")
    rows = run_grid(read_grid(config, data, options), Path(output), scheduler=scheduler, workers=workers)
    write_report(Path(output))
    return rows


def report(folder: PathLike) -> Path:
    """Draw `report.html` for a folder that `transfer` or `grid` wrote."""
    return write_report(Path(folder))
