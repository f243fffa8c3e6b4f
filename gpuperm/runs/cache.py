"""The one cache. It wraps the pipeline's steps from outside, and keys each by all that the step is given."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from gpuperm.base import VERSION
from gpuperm.base.errors import InputError
from gpuperm.base.reading import content_hash, stream_lines
from gpuperm.base.storage import Format, digest
from gpuperm.base.workspace import NOWHERE, Workspace
from gpuperm.base.writing import write_text
from gpuperm.corpus.treebank import Document
from gpuperm.lexical import alignment, clusters
from gpuperm.methods.method import Reordering
from gpuperm.order.model import load_models, save_models
from gpuperm.parsing.loading import load_parser
from gpuperm.parsing.parser import PARSER_FILE
from gpuperm.pipeline.runner import Result

POSITIONS_FORMAT = Format("positions", 1)
CELL_FORMAT = Format("cell", 1)


def key_of(step: Callable[..., object], *inputs: object) -> str:
    return digest(VERSION, step.__qualname__, inputs, default=_content)


def _content(value: Any) -> object:
    """Files count by their content, not by their names."""
    if isinstance(value, np.ndarray):
        return digest(value)
    if isinstance(value, Path):
        return content_hash(value)
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, set | frozenset):
        return sorted(value)
    names = [field.name for field in fields(value)] if is_dataclass(value) else list(vars(value))
    return [
        type(value).__name__,
        [getattr(value, name) for name in names if name != "name" or not isinstance(value, Document)],
    ]


def _save_positions(reordering: Reordering, path: Path) -> None:
    copies = [np.zeros(0, np.int16) if copy is None else copy.astype(np.int16) for copy in reordering.copies]
    if reordering.model:
        save_models([reordering.model], path.with_suffix(".model.safetensors"))
    said = {"notes": reordering.notes, "warnings": reordering.warnings, "has_model": bool(reordering.model)}
    POSITIONS_FORMAT.save(path, {"positions": np.array(copies)}, said)


def _load_positions(path: Path, _: str) -> Reordering:
    with POSITIONS_FORMAT.open(path) as (arrays, said):
        copies = [copy.astype(np.int64) if len(copy) else None for copy in arrays["positions"]]
        model = load_models(path.with_suffix(".model.safetensors"))[0] if said.get("has_model") else None
        return Reordering(copies, said["notes"], said.get("warnings", ()), model)


def _load_cell(path: Path, _: str) -> Any:
    with CELL_FORMAT.open_json(path) as content:
        return content["scores"]


class Store(NamedTuple):
    place: str
    save: Callable[[Any, Path], None]
    load: Callable[[Path, str], Any]
    """From a path and a device."""


STORES = {
    "model": Store(
        "orders/{}.safetensors", lambda model, at: save_models([model], at), lambda at, _: load_models(at)[0]
    ),
    "positions": Store("orders/{}.safetensors", _save_positions, _load_positions),
    "parser": Store(f"parsers/{{}}/{PARSER_FILE}", lambda parser, at: parser.save(at.parent, {}), load_parser),
    "alignment": Store(
        "lexical/{}.pharaoh",
        lambda links, at: write_text(at, alignment.pharaoh(links)),
        lambda at, _: list(map(alignment.links_in, stream_lines(at))),
    ),
    "clusters": Store("lexical/{}.paths", clusters.write_clusters, lambda at, _: clusters.read_clusters(at)),
    "scores": Store("cells/{}.json", lambda scores, at: CELL_FORMAT.save_json(at, {"scores": scores}), _load_cell),
}


class Cache:
    """A runner that keeps each result in a folder, under its key."""

    def __init__(self, path: Path, device: str) -> None:
        self.path, self.device = path, device

    def __call__(self, name: str, kind: str, step: Callable[..., Result], *inputs: Any) -> Result:
        key, store = key_of(step, *inputs), STORES[kind]
        file, workspace = self.place(name, kind, key)
        if self.holds(name, kind, key, file):
            # What is damaged is made again.
            with suppress(InputError):
                return store.load(file, self.device)
        options = {"workspace": workspace} if "workspace" in inspect.signature(step).parameters else {}
        with self.making(name, kind, key):
            store.save(self.trimmed(step(*inputs, **options)), file)
        # Read back, so that a fresh run and a resumed one go on from the same value.
        return store.load(file, self.device)

    def place(self, name: str, kind: str, key: str) -> tuple[Path, Workspace]:
        return self.path / STORES[kind].place.format(f"{kind}-{key}"), NOWHERE

    def holds(self, name: str, kind: str, key: str, file: Path) -> bool:
        return file.exists()

    def making(self, name: str, kind: str, key: str) -> AbstractContextManager[None]:
        return nullcontext()

    def trimmed(self, result: Result) -> Result:
        return result
