"""Running cells in this process or on a Dask cluster. Either way a failure costs only its own cell."""

import gc
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import torch

from gpuperm.base.errors import InputError, require
from gpuperm.base.progress import only_errors
from gpuperm.evaluation.scores import Scores
from gpuperm.runs.grid.cells import run_cell
from gpuperm.runs.grid.config import Cell

Outcomes = Iterator[tuple[int, Scores]]
"""The number of each cell as it ends, with its scores or its `error`."""


def _failure(error: BaseException) -> Scores:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"error": kind + " ".join(str(error).split())}


def _attempt(cell: Cell, folder: Path) -> Scores:
    """Cells run side by side, and sums on one thread come out the same on every worker."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with only_errors():
            return run_cell(cell, folder)
    except Exception as error:  # Whatever went wrong is recorded in the cell's row.
        return _failure(error)
    finally:
        torch.set_num_threads(threads)
        # Reference cycles that hold large arrays are too few objects to set off the collector.
        gc.collect(1)


def run_serially(cells: Sequence[Cell], folder: Path) -> Outcomes:
    return enumerate(_attempt(cell, folder) for cell in cells)


def run_on_cluster(cells: Sequence[Cell], folder: Path, *, scheduler: str | None, workers: int | None) -> Outcomes:
    distributed = require("distributed", extra="grid")
    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers or _cores(), threads_per_worker=1, host="127.0.0.1", memory_limit=0,
                dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
            )
        )  # fmt: skip
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            remedy = "Give its address, as in tcp://HOST:8786."
            raise InputError(f"no Dask scheduler answers at {scheduler}.", remedy) from error
        # Wrapped, since Dask would take a cell apart in search of its own collections.
        numbers = {client.submit(partial(_attempt, cell, folder), pure=False): n for n, cell in enumerate(cells)}
        for future in distributed.as_completed(numbers, loop=client.loop):
            yield numbers[future], future.result() if future.status == "finished" else _failure(future.exception())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
