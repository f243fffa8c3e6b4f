"""Filling the HTML templates. Everything but the figures, which matplotlib escapes, is escaped by Jinja."""

from pathlib import Path
from typing import Any

import jinja2

from gpuperm.base import VERSION
from gpuperm.base.errors import InputError
from gpuperm.base.writing import write_text
from gpuperm.runs.grid.summary import GRID, GRID_FORMAT, by_variant, summarise
from gpuperm.runs.report.tree_layout import lay_out
from gpuperm.runs.run_folder import REPORT, RUN, RUN_FORMAT


def write_report(folder: Path) -> Path:
    if (folder / RUN).is_file():
        with RUN_FORMAT.open_json(folder / RUN) as run:
            page = _render("pair.html", run=run, with_figures=bool(run["sources"]))
    elif (folder / GRID).is_file():
        with GRID_FORMAT.open_json(folder / GRID) as grid:
            rows, failed = grid["rows"], [row for row in grid["rows"] if row["error"]]
            page = _render("grid.html", summary=summarise(rows), variants=by_variant(rows), failed=failed)
    else:
        raise InputError("holds no finished run.", "Name a folder that gpuperm transfer or grid wrote.", file=folder)
    write_text(folder / REPORT, page)
    return folder / REPORT


def log_bigrams(run: dict[str, Any], logs: Path) -> None:
    """The same heat maps, for TensorBoard."""
    if not run["bigrams"]:
        return
    from torch.utils.tensorboard import SummaryWriter

    from gpuperm.runs.report import figures

    with figures.style(), SummaryWriter(str(logs)) as writer:
        for name, table in run["bigrams"].items():
            writer.add_figure(f"bigrams/{name}", figures.bigrams({name: table}, run["tags"]))


def _render(template: str, *, with_figures: bool = True, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, form=".1f": "–" if value is None else format(value, form)
    environment.filters["p"] = lambda value: "< 0.001" if value < 0.001 else f"{value:.3f}"
    environment.globals |= {"lay_out": lay_out, "version": VERSION}
    if not with_figures:
        return environment.get_template(template).render(**values)
    # Imported here, so that a run with no source does not wait for matplotlib.
    from gpuperm.runs.report import figures

    environment.filters["svg"] = figures.svg
    with figures.style():
        return environment.get_template(template).render(figures=figures, **values)
