"""Filling the HTML templates. Everything but the figures, which matplotlib escapes, is escaped by Jinja."""

from pathlib import Path
from typing import Any

import jinja2

from gpuperm.base import VERSION
from gpuperm.base.errors import InputError
from gpuperm.base.writing import write_text
from gpuperm.runs.grid.summary import GRID, GRID_FORMAT, by_variant, summarise
from gpuperm.runs.report import figures
from gpuperm.runs.run_folder import REPORT, RUN, RUN_FORMAT


def write_report(folder: Path) -> Path:
    with figures.style():
        if (folder / RUN).is_file():
            with RUN_FORMAT.open_json(folder / RUN) as run:
                page = _render("pair.html", run=run)
        elif (folder / GRID).is_file():
            with GRID_FORMAT.open_json(folder / GRID) as grid:
                failed = [row for row in grid["rows"] if row["error"]]
                page = _render(
                    "grid.html", summary=summarise(grid["rows"]), variants=by_variant(grid["rows"]), failed=failed
                )
        else:
            raise InputError(
                "holds no finished run.", "Name a folder that gpuperm transfer or grid wrote.", file=folder
            )
    write_text(folder / REPORT, page)
    return folder / REPORT


def log_bigrams(run: dict[str, Any], logs: Path) -> None:
    """The same heat maps, for TensorBoard."""
    from torch.utils.tensorboard import SummaryWriter

    with figures.style(), SummaryWriter(str(logs)) as writer:
        for name, table in run["bigrams"].items():
            writer.add_figure(f"bigrams/{name}", figures.bigrams({name: table}, run["tags"]))


def _render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["svg"] = figures.svg
    environment.filters["number"] = lambda value, form=".1f": "–" if value is None else format(value, form)
    environment.filters["p"] = lambda value: "< 0.001" if value < 0.001 else f"{value:.3f}"
    return environment.get_template(template).render(figures=figures, version=VERSION, **values)
