"""Running the cells that a folder does not hold yet, and writing the table of all of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuperm.base.errors import InputError
from gpuperm.base.progress import log, progress
from gpuperm.base.storage import Format
from gpuperm.base.writing import write_csv
from gpuperm.evaluation.scores import Scores
from gpuperm.experiment.grid.config import Cell
from gpuperm.experiment.grid.executors import run_on_cluster, run_serially
from gpuperm.experiment.grid.summary import GRID, GRID_FORMAT, Row
from gpuperm.experiment.grid.tasks import Task, results_of
from gpuperm.experiment.keys import baseline_of

RESULT_FORMAT = Format("cell", 1)


def run_grid(cells: Sequence[Cell], folder: Path, *, scheduler: str | None, workers: int | None) -> list[Row]:
    cache = folder.resolve() / "orders"
    plans = [
        (results_of(cell, cell.settings, cache), results_of(cell, baseline_of(cell.settings), cache)) for cell in cells
    ]
    # A target at a time, so that the parsers which its variants share are soon done with.
    by_target = sorted(range(len(cells)), key=lambda index: cells[index].target.name)
    tasks = {task.key: task for index in by_target for own in plans[index] for task in own}
    results = {key: found for key in tasks if (found := _stored(folder / "cells" / f"{key}.json"))}
    pending = [task for key, task in tasks.items() if key not in results]
    log.info("%d rows need %d results; %d are already there.", len(cells), len(tasks), len(results))
    if pending:
        serial = scheduler is None and workers == 1
        outcomes = run_serially(pending) if serial else run_on_cluster(pending, scheduler=scheduler, workers=workers)
        for task, outcome in progress(outcomes, "grid", total=len(pending), unit=" cells"):
            if isinstance(outcome, BaseException):
                kind = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                results[task.key] = {"error": kind + " ".join(str(outcome).split())}
            else:
                results[task.key] = outcome
                RESULT_FORMAT.save_json(folder / "cells" / f"{task.key}.json", {"scores": outcome})

    def gathered(tasks: list[Task]) -> Scores:
        return {name: value for task in tasks for name, value in results[task.key].items()}

    rows = [_row(cell, gathered(own), gathered(baseline)) for cell, (own, baseline) in zip(cells, plans, strict=True)]
    write_csv(folder / "results.csv", rows)
    GRID_FORMAT.save_json(folder / GRID, {"rows": rows})
    if failed := [row for row in rows if row["error"]]:
        log.warning(
            "%d of %d cells failed, and will be tried again on the next run. The first: %s",
            len(failed),
            len(rows),
            failed[0]["error"],
        )
    return rows


def _stored(path: Path) -> Scores | None:
    try:
        with RESULT_FORMAT.open_json(path) as content:
            return content["scores"]
    except InputError:
        return None


def _row(cell: Cell, own: Scores, baseline: Scores) -> Row:
    single = cell.sources[0] if len(cell.sources) == 1 else None
    genus = cell.target.language.genus
    row: dict[str, Any] = {
        "source": single.name if single else "pooled",
        "target": cell.target.name,
        "variant": cell.variant,
        "method": cell.settings.method,
        "parser": cell.settings.parser,
        "seed": cell.settings.seed,
        "target_genus": genus,
        "same_genus": bool(single and genus and single.language.genus == genus),
        "words": own.get("words"),
    }
    for name in ("uas", "las", "uas_no_punct", "las_no_punct", "divergence", "parsability"):
        for column, scores in ((name, own), (f"original_{name}", baseline)):
            row[column] = round(scores[name], 4) if name in scores else None
    for name in ("uas", "las"):
        row[f"{name}_gain"] = round(own[name] - baseline[name], 4) if name in own and name in baseline else None
    return row | {"error": own.get("error") or baseline.get("error") or ""}
