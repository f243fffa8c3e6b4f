"""The one error users see, and helpers for wording it."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(Exception):
    """Bad input or usage. The message names the place, the cause and the remedy."""

    def __init__(self, cause: str, remedy: str = "", *, file: object = None, line: int | None = None) -> None:
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + cause + (f"\n{remedy}" if remedy else ""))


def suggest(name: str, valid: Iterable[str]) -> str:
    """A "did you mean" for a misspelt name, or else the valid names."""
    names = sorted(valid)
    if close := difflib.get_close_matches(name, names, n=1) or difflib.get_close_matches(name.lower(), names, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {listing(names, most=40)}."


def listing(items: Iterable[object], *, most: int = 12) -> str:
    shown = [str(item)[:80] for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def require(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package {module}, which is not installed.",
            f'In your gpuperm checkout, run: pip install ".[{extra}]"',
        ) from error
