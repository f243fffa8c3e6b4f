"""The same work on the CPU and on a GPU, as a table for the README."""

import os
import platform
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import torch

import gpuperm
from benchmarks.timing import seconds
from gpuperm.base.writing import write_text
from gpuperm.corpus.demo import demo_sentences
from gpuperm.order.inference import cuda
from gpuperm.order.inference.distribution import OrderDistribution
from gpuperm.parsing import decoding
from gpuperm.readers.reader import Reader

CPU = torch.device("cpu")
Work = Callable[[torch.device], Callable[[], object]]
"""Puts the inputs on a device, and returns what is to be timed."""


def beside_cpu(data: Path | None, device: torch.device) -> None:
    if device == CPU:
        print("No GPU is in use, so none has been timed.")
        return
    with tempfile.TemporaryDirectory() as folder:
        table(device, [*kernel_work(), *command_work(data, Path(folder))])


def table(device: torch.device, rows: list[tuple[str, Work]], *, repeats: int = 3) -> None:
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else "The CPU, standing in"
    columns = {"CPU": (CPU, "0"), f"{name}, plain torch": (device, "0")}
    software = f"torch {torch.__version__}"
    # A kernel that fails its check gives way to torch, which would then be timed under Triton's name.
    if device.type == "cuda" and all(kernel.on(device) for kernel in (cuda.ENUMERATION, cuda.SUBSETS, decoding.KERNEL)):
        columns[f"{name}, Triton"] = device, "1"
        software += f", Triton {version('triton')}"
    print(
        f"Milliseconds, after warming up. The CPU is {_processor()}, on {torch.get_num_threads()} threads; {software}."
    )
    print(f"\n| Work | {' | '.join(columns)} | CPU ÷ last |\n|---|{'--:|' * (len(columns) + 1)}")
    for title, work in rows:
        times = []
        for place, triton in columns.values():
            with mock.patch.dict(os.environ, GPUPERM_TRITON=triton):
                times.append(1000 * seconds(work(place), repeats=repeats))
        cells = " | ".join(f"{time:,.1f}" for time in times)
        print(f"| {title} | {cells} | {times[0] / times[-1]:.2f} |", flush=True)


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def kernel_work(
    nodes: tuple[tuple[int, int], ...] = ((3, 65_536), (7, 4096), (12, 128)), sentences: int = 2048
) -> Iterator[tuple[str, Work]]:
    def marginals(dependents: int, count: int, device: torch.device) -> Callable[[], object]:
        tables = torch.randn(count, dependents + 2, dependents + 2, 4, device=device, requires_grad=True)
        return lambda: OrderDistribution(tables).marginals.backward(tables.detach())

    def trees(device: torch.device) -> Callable[[], object]:
        return partial(decoding.best_trees, torch.randn(sentences, 26, 26, device=device))

    for dependents, count in nodes:
        yield (
            f"Marginals and gradient, {count:,} heads of {dependents} dependents",
            partial(marginals, dependents, count),
        )
    yield f"Best trees, {sentences:,} sentences of 25 words", trees


def command_work(data: Path | None, folder: Path, sentences: int = 10_000, **options: object) -> list[tuple[str, Work]]:
    """Reading and writing are included, and imports are not. Without `data`, the text is generated."""
    if data:
        source, target, kind = data / "ud2/UD_English-EWT", data / "ud2/UD_Hindi-PUD", "words of English-EWT"
    else:
        source, target, kind = folder / "source.conllu", folder / "target.conllu", "generated words"
        write_text(source, demo_sentences(sentences, target=False, seed=0))
        write_text(target, demo_sentences(sentences, target=True, seed=1))
    words, output, model = f"{Reader().treebank(source).text.words:,} {kind}", folder / "out.conllu", folder / "model"

    def permute(copies: int, device: torch.device) -> Callable[[], object]:
        return partial(gpuperm.permute, source, target, output, copies=copies, device=str(device), **options)

    def train(device: torch.device) -> Callable[[], object]:
        def anew() -> None:
            # A checkpoint would be resumed, leaving nothing to time.
            (model / "checkpoint.safetensors").unlink(missing_ok=True)
            gpuperm.train(source, model, parser="neural", neural={"epochs": 1}, device=str(device))

        return anew

    def parse(device: torch.device) -> Callable[[], object]:
        return partial(gpuperm.parse, model, source, output, device=str(device))

    return [
        (f"`permute`, {words}", partial(permute, 1)),
        ("The same, `--copies 10`", partial(permute, 10)),
        ("`train --parser neural`, one epoch on them", train),
        ("`parse` them with it", parse),
    ]
