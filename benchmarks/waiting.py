"""How long users wait: for raw text beside UDPipe 1, for one page, and for their first run."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

from benchmarks import udpipe
from benchmarks.timing import process
from gpuperm.base.writing import write_text
from gpuperm.readers.reader import Reader

_COMMAND = (sys.executable, "-m", "gpuperm")
_WORDS, _PAGE_WORDS, _TREES = 100_000, 400, 200


def _english(data: Path, device: torch.device, folder: Path) -> list[object]:
    """Writes `page`, `text`, and `trees` from another part of English-EWT. Returns a command to parse with those."""
    english, options = Reader().treebank(data / "ud2/UD_English-EWT"), ["--device", device, "--quiet"]
    lines = [re.findall("# text = (.*)", block)[0] + "\n" for block in english.blocks]
    page, text = english.text.offsets.searchsorted([_PAGE_WORDS, _WORDS])
    chosen = np.random.default_rng(0).permutation(np.arange(text, len(lines)))[:_TREES]
    write_text(folder / "page", lines[:page])
    write_text(folder / "text", lines[:text])
    write_text(folder / "trees", (english.blocks[at] + "\n\n" for at in chosen))
    learning = ["--trees", folder / "trees", "--set", "own_trees.folds=1", "--output", folder / "run"]
    process([*_COMMAND, "transfer", *learning, *options])
    command = [*_COMMAND, "parse", "--model", folder / "run", "--output", "-", *options, "--input"]
    # Compiles what is left.
    process([*command, folder / "page"])
    return command


def beside_udpipe(data: Path, device: torch.device, *, repeats: int = 3) -> None:
    """Whole processes, from raw text to all columns. Both models are from the same trees."""
    with tempfile.TemporaryDirectory() as name:
        ours = _english(data, device, folder := Path(name))
        # Its speed does not depend on how long it was trained.
        _, model = udpipe.model_file((folder / "trees").read_text(), "epochs=2", "iterations=1", "")
        (folder / "udpipe").write_bytes(model)
        theirs = [sys.executable, "-c", udpipe.PROGRAM, folder / "udpipe"]
        pairs = {
            f"{_WORDS:,} words, against UDPipe 1": ([*ours, folder / "text"], [*theirs, folder / "text"]),
            "one page, against `import torch`": ([*ours, folder / "page"], [sys.executable, "-c", "import torch"]),
        }
        for name, pair in pairs.items():
            seconds = np.array([[process(command).wall for command in pair] for _ in range(repeats)])
            ratio = np.median(seconds[:, 0] / seconds[:, 1])
            print("{}: {:.1f} s against {:.1f}, ratio {:.2f}".format(name, *np.median(seconds, 0), ratio), flush=True)


def streaming(data: Path, device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as name:
        command = _english(data, device, folder := Path(name))
        write_text(folder / "long", [(folder / "text").read_text(encoding="utf-8")] * 10)
        one, ten = (process([*command, folder / own]) for own in ("text", "long"))
    print(f"{_WORDS:,} words: {one.wall:.0f} s, {one.megabytes:.0f} MB")
    print(f"ten times that: {ten.wall / one.wall:.1f}× the time, {ten.megabytes / one.megabytes:.2f}× the memory")


def first_run(data: Path | None, device: torch.device) -> None:
    """The demo with no compiled kernels, and again. Python's own compiled modules are there both times."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["env", f"NUMBA_CACHE_DIR={folder}", *_COMMAND, "transfer", "--device", device, "--quiet", "--output"]
        first, second = (process([*command, Path(folder, own)]).wall for own in ("first", "second"))
    print(f"the first run: {first:.0f} s, the second: {second:.0f} s, ratio {first / second:.2f}")
