"""Choosing a device, and spreading compiled CPU kernels over its threads."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

from gpuperm.base.errors import InputError


def choose_device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("--device cuda: torch sees no CUDA device.", "Use --device cpu or --device auto.")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


def in_parallel(work: Callable[[int, int], object], count: int, *, grain: int, multiple: int = 1) -> None:
    """Call `work(start, stop)` over range(count), on as many of torch's threads as get `grain` items each."""
    threads = min(torch.get_num_threads(), count // max(grain, multiple))
    if threads < 2:
        work(0, count)
        return
    bounds = [count * part // threads // multiple * multiple for part in range(threads)] + [count]
    first, *others = itertools.pairwise(bounds)
    pending = [_pool().submit(work, *span) for span in others]
    work(*first)
    for future in pending:
        future.result()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="gpuperm")
