"""`gpuperm permute` as users run it: imports, reading and writing included."""

import pstats
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import torch

from benchmarks.timing import process
from gpuperm.corpus.reader import Reader

_CONLLU = """
import conllu, gzip, sys
for path in sys.argv[1:]:
    sentences = conllu.parse(gzip.open(path, "rt", encoding="utf-8").read())
    sys.stdout.write("".join(sentence.serialize() for sentence in sentences))
"""


def _english(data: Path) -> list[Path]:
    return sorted(data.glob("ud2/UD_English-EWT/*.conllu.gz"))


def _arguments(source: Path, data: Path, device: torch.device) -> list[object]:
    return [
        "permute",
        "--source",
        source,
        "--target",
        data / "ud2/UD_Hindi-PUD",
        "--device",
        str(device),
        "--output",
        "-",
        "--quiet",
    ]


def _permute(source: Path, data: Path, device: torch.device, *more: object) -> tuple[float, float]:
    return process([sys.executable, "-m", "gpuperm", *_arguments(source, data, device), *more])


def against_conllu(data: Path, device: torch.device) -> None:
    source, runs = _english(data)[0].parent, {"blend": [], "bigram": [], "pos-lm": []}
    for _ in range(3):
        reference, _ = process([sys.executable, "-c", _CONLLU, *_english(data)])
        for method, results in runs.items():
            wall, memory = _permute(source, data, device, "--method", method)
            results.append((wall / reference, wall, reference, memory))
    for method, results in runs.items():
        ratio, wall, reference, memory = map(statistics.median, zip(*results, strict=True))
        print(f"{method}: {wall:.1f} s and {memory:.0f} MB; conllu alone {reference:.1f} s; ratio {ratio:.2f}")


def scaling(data: Path, device: torch.device) -> None:
    source = _english(data)[0].parent
    words, (wall, memory) = Reader().treebank(source).text.words, _permute(source, data, device)
    print(f"{words:,} words: {wall:.1f} s, {memory:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        for copy in range(10):
            for path in _english(data):
                Path(folder, f"{copy}-{path.name}").symlink_to(path.resolve())
        longer, larger = _permute(Path(folder), data, device)
    print(f"ten times the input: {longer:.1f} s ({longer / wall:.1f}×), {larger:.0f} MB ({larger / memory:.1f}×)")
    longer, larger = _permute(source, data, device, "--copies", 100)
    print(f"--copies 100: {100 * words / longer:,.0f} words a second, {larger:.0f} MB ({larger / memory:.2f}×)")


def profile(data: Path, device: torch.device) -> None:
    """The profiler slows Python code more than kernels, so this overstates imports and text handling."""
    stages = {
        "imports": "_find_and_load",
        "reading": "treebank",
        "the source's model": "fit_order_model",
        "tuning": "_tuned",
    }
    stages |= {"preparing nodes": "_prepare", "sampling": "_draw", "writing": "synthetic_text"}
    with tempfile.TemporaryDirectory() as folder:
        program = "import gc, sys, cProfile; gc.disable(); from gpuperm.cli.main import main; "
        program += "cProfile.run('import lightning; main(sys.argv[2:])', sys.argv[1])"
        arguments = map(str, _arguments(_english(data)[0].parent, data, device))
        subprocess.run(
            [sys.executable, "-c", program, f"{folder}/profile", *arguments], stdout=subprocess.DEVNULL, check=True
        )
        found = pstats.Stats(f"{folder}/profile")
    for stage, function in stages.items():
        spent = max(row[3] for (_, _, name), row in found.stats.items() if name == function)
        print(f"{stage}: {spent / found.total_tt:.0%}")
