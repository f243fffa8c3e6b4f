"""Notes, warnings and progress bars. All go to standard error, and follow the `gpuperm` logger's level."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

log = logging.getLogger("gpuperm")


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
