"""A step sees only the settings that it declares. That makes its cache key whole, and shows what went unused."""

from collections.abc import Collection, Mapping
from typing import Any

from gpuperm.base.config import load_settings, merged
from gpuperm.base.errors import listing
from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.settings import FORMER_DEFAULTS, Settings

READING = {"encoding", "layout", "tag_map", "skip_invalid"}


def changed(settings: Settings) -> dict[str, Any]:
    """The settings that differ from their defaults, under keys such as `blend.steps`."""
    found, defaults = dict[str, Any](), Settings().model_dump()
    for name, value in settings.model_dump().items():
        if isinstance(value, dict):
            found |= {f"{name}.{key}": inner for key, inner in value.items() if inner != defaults[name][key]}
        elif value != defaults[name]:
            found[name] = value
    return found


def _among(key: str, names: Collection[str]) -> bool:
    return key in names or key.partition(".")[0] in names


def only(settings: Settings, names: Collection[str]) -> Settings:
    """With all other settings at their defaults."""
    return Settings(**merged({key: value for key, value in changed(settings).items() if _among(key, names)}))


def updated(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    return Settings(**merged(settings.model_dump(), changes))


def unused(settings: Settings, used: Collection[str]) -> list[str]:
    """As a user writes them: a flag, or a key for --set."""
    chosen = [key for key, value in changed(settings).items() if (key, value) not in FORMER_DEFAULTS.items()]
    keys = [key for key in chosen if not _among(key, used)]
    return [key if "." in key or key == "mix_sentences" else "--" + key.replace("_", "-") for key in keys]


def warn_unused(options: Collection[str], run: str) -> None:
    if options:
        verb = "does" if len(options) == 1 else "do"
        log.warning("%s %s not apply to %s.", listing(options, most=100), verb, run)


def settings_for(run: str, used: Collection[str], config: PathLike | None, options: Mapping[str, Any]) -> Settings:
    """For a command that always uses the same ones."""
    settings = load_settings(config, options)
    warn_unused(unused(settings, used), run)
    return settings
