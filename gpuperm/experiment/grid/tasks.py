"""A cell as a graph of tasks. A task's key covers all that it depends on, so equal work is done once."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuperm.base.settings import Settings
from gpuperm.base.storage import digest
from gpuperm.experiment import keys
from gpuperm.experiment.grid import steps
from gpuperm.experiment.grid.config import Cell, Entry
from gpuperm.experiment.job import uses_typology


@dataclass(frozen=True, eq=False)
class Task:
    key: str
    work: Callable[..., Any]
    arguments: tuple[Any, ...]

    @classmethod
    def of(cls, work: Callable[..., Any], *arguments: Any, depends: object = None) -> "Task":
        """The key comes from the arguments that are tasks, and from `depends`, which stands for the others."""
        inputs = [task.key for task in tasks_among(arguments)]
        return cls(f"{work.__name__}-{digest(inputs, depends)}", work, arguments)

    def resolved(self, resolve: Callable[["Task"], Any]) -> list[Any]:
        def one(argument: Any) -> Any:
            if isinstance(argument, list):
                return [one(item) for item in argument]
            return resolve(argument) if isinstance(argument, Task) else argument

        return [one(argument) for argument in self.arguments]


def tasks_among(arguments: tuple[Any, ...]) -> list[Task]:
    items = (item for argument in arguments for item in (argument if isinstance(argument, list) else [argument]))
    return [item for item in items if isinstance(item, Task)]


def results_of(cell: Cell, settings: Settings, cache: Path) -> list[Task]:
    """The tasks whose results fill a cell's row, under its own settings or its baseline's."""
    conditions = cell.conditions
    split = Task.of(steps.split_target, cell.target, _source(cell.target, settings), settings)
    text = Task.of(
        steps.target_text, split, conditions, settings.seed,
        depends=[conditions.target_sentences, conditions.tag_noise, settings.seed],
    )  # fmt: skip
    sources = [_source(entry, settings) for entry in cell.sources]
    drawn = [
        _drawn(entry, split, text, settings, cache, has_text=conditions.target_sentences != 0) for entry in cell.sources
    ]

    def trained(sources: list[Task], drawn: list[Task], settings: Settings) -> tuple[Task, Task]:
        guide = text if settings.mix in ("select", "weighted") else None
        trees = Task.of(steps.mix, sources, drawn, guide, settings, depends=keys.mixing_key(settings))
        return trees, Task.of(steps.train, trees, settings, depends=keys.parser_key(settings))

    plain = settings.model_copy(update={"mix": "all"}) if settings.mix == "vote" else settings
    trees, parser = trained(sources, drawn, plain)
    if settings.mix == "vote":
        members = [trained([source], [own], plain)[1] for source, own in zip(sources, drawn, strict=True)]
        parser = Task.of(steps.convene, members, sources, text)
    if settings.self_train:
        parser = Task.of(steps.self_train, parser, trees, text, settings)
    scoring = [conditions.tag_noise, settings.seed, settings.divergence.model_dump()]
    results = [Task.of(steps.score, parser, trees, split, conditions, settings, depends=scoring)]
    if conditions.parsability and len(sources) == 1:
        results.append(Task.of(steps.parsability, sources[0], drawn[0], settings, depends=keys.parser_key(settings)))
    return results


def _source(entry: Entry, settings: Settings) -> Task:
    return Task.of(steps.read_source, entry, settings, depends=[entry.content, keys.reading_key(settings)])


def _drawn(entry: Entry, split: Task, text: Task, settings: Settings, cache: Path, *, has_text: bool) -> Task:
    source, method = _source(entry, settings), settings.method
    if method == "none" and settings.filter == type(settings.filter)():
        return Task.of(steps.unchanged, source)
    model = None
    if method in ("blend", "bigram", "oracle"):
        fit, data = (steps.oracle_model, split) if method == "oracle" else (steps.source_model, source)
        model = Task.of(fit, data, settings, depends=keys.fitting_key(settings))
    settings = settings.model_copy(update={"source_language": (entry.language.code,)})
    depends = [keys.reordering_key(settings), uses_typology(settings, has_text=has_text)]
    key = Task.of(steps.draw, source, text, model, depends=depends).key
    path = cache / f"{key}.safetensors"
    if path.exists():
        return Task(key, steps.load_drawn, (path,))
    return Task(key, steps.draw, (source, text, model, settings, path))
