"""Cache keys for the settings that each stage depends on. Files count by content, not by name."""

from functools import cache
from pathlib import Path

from gpuperm.base import VERSION
from gpuperm.base.reading import content_hash
from gpuperm.base.settings import Settings
from gpuperm.base.storage import digest
from gpuperm.order.library import BUILTIN

_BY_METHOD = {
    "none": set(),
    "random": {"order", "seed", "copies"},
    "oracle": {"order", "seed", "copies"},
    "bigram": {"order", "seed", "copies", "bigram", "divergence"},
    "blend": {"order", "seed", "copies", "blend", "divergence", "exclude", "target_language"},
    "pos-lm": {"pos_lm"},
    "wals": {"order", "rules", "source_language", "target_language"},
}


def _key(settings: Settings, names: set[str], *files: str | Path | None) -> str:
    paths = [Path(name) if name else None for name in files]
    contents = [path and [_content(file, file.stat().st_mtime_ns) for file in _files(path)] for path in paths]
    return digest(VERSION, settings.model_dump(include=names), contents)


def _files(path: Path) -> list[Path]:
    return sorted(path.rglob("*.csv*")) if path.is_dir() else [path]


@cache
def _content(path: Path, _changed: int) -> str:
    return content_hash(path)


def reading_key(settings: Settings) -> str:
    return _key(settings, {"encoding", "skip_invalid"}, settings.tag_map)


def fitting_key(settings: Settings) -> str:
    return _key(settings, {"order", "filter"})


def reordering_key(settings: Settings) -> str:
    files: list[str | Path | None] = [settings.wals, settings.typology] if settings.method in ("blend", "wals") else []
    if settings.method == "blend":
        files.append({"builtin": BUILTIN, "none": None}.get(settings.library, settings.library))
    return _key(settings, {"method", "filter", *_BY_METHOD[settings.method]}, *files)


def mixing_key(settings: Settings) -> str:
    return _key(settings, {"mix", "augment", "mix_sentences", "copies", "seed"})


def parser_key(settings: Settings) -> str:
    return _key(settings, {"parser", "seed", settings.parser, *(["beam"] if settings.parser == "perceptron" else [])})


def baseline_of(settings: Settings) -> Settings:
    """The same run on the sources as they are."""
    unfiltered = type(settings.filter)()
    return settings.model_copy(
        update={"method": "none", "filter": unfiltered, "copies": 1, "augment": 1.0, "self_train": False}
    )
