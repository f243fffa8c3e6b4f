"""Where a step may leave what is not its result. In memory it has neither place."""

from pathlib import Path
from typing import NamedTuple


class Workspace(NamedTuple):
    checkpoints: Path | None = None
    logs: Path | None = None
    """For TensorBoard."""


NOWHERE = Workspace()
