"""Notes, warnings and progress bars. All go to standard error, and follow the `gpuperm` logger's level."""

import logging
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

log = logging.getLogger("gpuperm")
_said: set[Hashable] = set()
_collected = ContextVar[list[str] | None]("collected", default=None)


def say_once(level: int, message: str, *, about: Hashable = None) -> None:
    """Once in a process for each message, or for each thing that it is `about`. A silenced one does not count."""
    if _collected.get() is not None:
        log.log(level, message)
    elif log.isEnabledFor(level) and (about or message) not in _said:
        _said.add(about or message)
        log.log(level, message)


@contextmanager
def collecting(messages: list[str]) -> Iterator[None]:
    """This thread's messages go into the list, once each, and not to the logger's handlers."""
    before = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(before)


def _is_uncollected(record: logging.LogRecord) -> bool:
    if (messages := _collected.get()) is not None and record.getMessage() not in messages:
        messages.append(record.getMessage())
    return messages is None


log.addFilter(_is_uncollected)


@contextmanager
def only_errors() -> Iterator[None]:
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def progress(items: Iterable[Any] | None, title: str, *, total: int | None = None, **style: Any) -> tqdm:
    """A bar that shows only on a terminal, and only once the work has taken a second."""
    hidden = None if log.isEnabledFor(logging.INFO) else True
    return tqdm(items, desc=title, total=total, disable=hidden, leave=False, delay=1, **style)


@contextmanager
def each_once(said: set[str], key: Callable[[logging.LogRecord], str] = logging.LogRecord.getMessage) -> Iterator[None]:
    """Of this thread's messages, only those that are not in `said` get through."""
    thread = threading.get_ident()

    def is_new(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        known = key(record) in said
        said.add(key(record))
        return not known

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
