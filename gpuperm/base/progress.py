"""Notes, warnings and progress bars. All go to standard error, and follow the `gpuperm` logger's level."""

import logging
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

log = logging.getLogger("gpuperm")


def progress(items: Iterable[Any] | None, title: str, *, total: int | None = None, **style: Any) -> tqdm:
    """A bar that shows only on a terminal, and only once the work has taken a second."""
    hidden = None if log.isEnabledFor(logging.INFO) else True
    return tqdm(items, desc=title, total=total, disable=hidden, leave=False, delay=1, **style)
