"""The errors that users see, and helpers for wording it."""

import difflib
import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

# Only torch's GPU allocator has an error class. The driver, cuBLAS, cuDNN and the CPU allocator raise RuntimeError.
_NO_MEMORY = re.compile(r"OutOfMemory|out of memory|_ALLOC(ATION)?_FAILED|DefaultCPUAllocator")
_SIZES = "order.memory_mb, blend.words, neural.batch_words or universal.batch_words with --set"


class InputError(Exception):
    """Bad input or usage. The message names the place, the cause and the remedy."""

    def __init__(self, cause: str, remedy: str = "", *, file: object = None, line: int | None = None) -> None:
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + cause + (f"\n{remedy}" if remedy else ""))


class UntaggedError(InputError):
    """Text has no tags where it needs them."""


class NoMemoryError(MemoryError):
    """Says what to lower. It is no InputError, which a cache would take for a damaged file."""


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and bool(_NO_MEMORY.search(repr(error))))


@contextmanager
def explaining_memory(*, lower: str = _SIZES) -> Iterator[None]:
    """Running out of memory in the block becomes advice on what to lower."""
    try:
        yield
    except Exception as error:
        if isinstance(error, NoMemoryError) or not is_out_of_memory(error):
            raise
        if isinstance(error, MemoryError) or "DefaultCPUAllocator" in str(error):
            raise NoMemoryError(f"out of memory.\nLower {lower}, or give less input at a time.") from error
        remedy = f"Lower {lower}, free the GPU of other jobs, or use --device cpu."
        raise NoMemoryError(f"the GPU is out of memory.\n{remedy}") from error


def first_line(error: object) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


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
