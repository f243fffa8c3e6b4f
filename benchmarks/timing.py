import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch


def seconds(work: Callable[[], object], *, repeats: int = 5, warm: bool = True) -> float:
    """The median, after one call that is not counted."""
    times = []
    for _ in range(repeats + warm):
        start = time.perf_counter()
        work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return statistics.median(times[warm:])


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def process(command: Sequence[object]) -> Cost:
    """Seconds and peak memory of a whole process, on Linux. Its output is thrown away."""
    start = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, child.args)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
