"""The processes of a Dask cluster: starting local ones, and their GPUs and memory."""

import ctypes
import logging
import os
import platform
from collections.abc import Collection
from functools import cache
from typing import Any

import torch

from gpuperm.base.errors import require

# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD; the last at the most that all its versions accept.
_ALLOCATOR = {-1: 2**30, -2: 2**27, -3: 2**25}


def local_cluster(workers: int | None, devices: Collection[str]) -> Any:
    """On 127.0.0.1, by default with a worker for each core. `devices` are those that the cells ask for."""
    distributed = require("distributed", extra="grid")
    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    each = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": private | {"port": 0}},
        workers={
            number: {"cls": distributed.Nanny, "options": each | {"env": environment}}
            for number, environment in enumerate(_environments(workers or _cores(), devices))
        },
        silence_logs=logging.CRITICAL,
    )


def _environments(workers: int, devices: Collection[str]) -> list[dict[str, str]]:
    """The GPUs are dealt out in turn, unless a cell names one. A worker sees only its own, so cache keys agree."""
    count = torch.cuda.device_count()
    if count < 2 or any(":" in device for device in devices):
        return [{} for _ in range(workers)]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",") if visible else list(map(str, range(count)))
    return [{"CUDA_VISIBLE_DEVICES": gpus[number % count].strip()} for number in range(workers)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """Dask has glibc hand every freed array back to the system, which then clears the same pages again and again."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(option, value)
