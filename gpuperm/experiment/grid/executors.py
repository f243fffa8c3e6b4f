"""Running tasks in this process or on a Dask cluster. Either way a failure costs only the tasks that need it."""

import gc
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import torch

from gpuperm.base.errors import InputError, require
from gpuperm.base.progress import log
from gpuperm.experiment.grid.tasks import Task, tasks_among

Outcomes = Iterator[tuple[Task, Any]]
"""Each task with its result, or with the exception that stopped it."""


def _on_one_thread(work: Callable[..., Any], *arguments: Any) -> Any:
    """Cells run side by side, and sums on one thread come out the same on every worker."""
    threads, level = torch.get_num_threads(), log.level
    torch.set_num_threads(1)
    log.setLevel(logging.ERROR)
    try:
        return work(*arguments)
    finally:
        torch.set_num_threads(threads)
        log.setLevel(level)
        # Reference cycles that hold large arrays are too few objects to set off the collector.
        gc.collect(1)


def run_serially(tasks: Sequence[Task]) -> Outcomes:
    """A result is kept just until the last task that needs it has run."""
    waiting: Counter[str] = Counter()
    results: dict[str, Any] = {}

    def count(task: Task) -> None:
        waiting[task.key] += 1
        for needed in tasks_among(task.arguments) if waiting[task.key] == 1 else ():
            count(needed)

    def outcome(task: Task) -> Any:
        if task.key not in results:
            inputs = {needed: outcome(needed) for needed in tasks_among(task.arguments)}
            failure = next((value for value in inputs.values() if isinstance(value, Exception)), None)
            try:
                results[task.key] = failure or _on_one_thread(task.work, *task.resolved(inputs.__getitem__))
            except Exception as error:  # Whatever went wrong is recorded in the cell's row.
                results[task.key] = error
        waiting[task.key] -= 1
        return results[task.key] if waiting[task.key] else results.pop(task.key)

    for task in tasks:
        count(task)
    return ((task, outcome(task)) for task in tasks)


def run_on_cluster(tasks: Sequence[Task], *, scheduler: str | None, workers: int | None) -> Outcomes:
    distributed, dask = require("distributed", extra="grid"), require("dask", extra="grid")
    graph: dict[str, Any] = {}

    def delayed(task: Task) -> Any:
        if task.key not in graph:
            graph[task.key] = dask.delayed(_on_one_thread)(
                _Opaque(task), *map(delayed, tasks_among(task.arguments)), dask_key_name=task.key
            )
        return graph[task.key]

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers or _cores(), threads_per_worker=1, host="127.0.0.1", memory_limit=0,
                dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
            )
        )  # fmt: skip
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler}.", "Give its address, as in tcp://HOST:8786."
            ) from error
        by_key = {task.key: task for task in tasks}
        for future in distributed.as_completed(
            client.compute(list(map(delayed, tasks)), optimize_graph=False), loop=client.loop
        ):
            try:
                outcome = future.result()
            except Exception as error:  # As above.
                outcome = error
            yield by_key[future.key], outcome


class _Opaque:
    """A task's own work and plain arguments, which Dask would otherwise take apart in search of collections."""

    def __init__(self, task: Task) -> None:
        self.task = Task(task.key, task.work, tuple(task.resolved(lambda needed: Task(needed.key, needed.work, ()))))

    def __call__(self, *inputs: Any) -> Any:
        given = iter(inputs)
        return self.task.work(*self.task.resolved(lambda _: next(given)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
