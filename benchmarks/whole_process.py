"""The commands as users run them: imports, reading and writing included.

The unit is the time that the `conllu` package takes to parse and serialise English-EWT.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

from benchmarks import udpipe
from benchmarks.timing import Cost, process
from gpuperm.base.writing import write_text
from gpuperm.corpus.columns import GLOSSES
from gpuperm.corpus.demo import write_demo
from gpuperm.corpus.treebank import sentences_of
from gpuperm.readers.reader import Reader, conll_files
from gpuperm.tagging.resources.word_list import commonest_words

_CONLLU = """
import conllu, gzip, sys
for path in sys.argv[1:]:
    sentences = conllu.parse(gzip.open(path, "rt", encoding="utf-8").read())
    sys.stdout.write("".join(sentence.serialize() for sentence in sentences))
"""
_ENGLISH, _TARGET = "ud2/UD_English-EWT", "ud2/UD_Hindi-PUD"
SOURCES = (
    *("English-PUD", "Arabic-PUD", "Finnish-PUD", "French-PUD", "German-PUD", "Italian-PUD", "Spanish-PUD"),
    *("Thai-PUD", "Russian-GSD", "Chinese-GSD", "Indonesian-GSD", "Slovak-SNK", "Turkish-BOUN", "Latvian-LVTB"),
    *("Irish-IDT", "Armenian-ArmTDP"),
)
SOURCE_WORDS = 10_000
_FURTHER_COPIES = 23


def _arguments(sources: Sequence[Path], data: Path, device: torch.device, output: object, *more: object) -> list[str]:
    files = ["--source", *sources, "--target", data / _TARGET, "--output", output]
    return list(map(str, ["permute", *files, "--device", device, "--quiet", *more]))


def _permute(sources: Sequence[Path], data: Path, device: torch.device, output: object, *more: object) -> Cost:
    return process([sys.executable, "-m", "gpuperm", *_arguments(sources, data, device, output, *more)])


def _unit(data: Path) -> Cost:
    return process([sys.executable, "-c", _CONLLU, *conll_files(data / _ENGLISH)])


def _small_sources(data: Path, folder: str) -> list[Path]:
    paths = [Path(folder, f"{name}.conllu") for name in SOURCES]
    for path in paths:
        treebank = Reader().treebank(data / f"ud2/UD_{path.stem}")
        count = np.searchsorted(treebank.text.offsets, SOURCE_WORDS)
        write_text(path, (block + "\n\n" for block in treebank.blocks[:count]))
    return paths


def against_conllu(data: Path, device: torch.device, *, repeats: int = 7) -> None:
    """Medians of the ratios within each round. After an install, the first round also compiles."""
    english, rounds = [data / _ENGLISH], []
    with tempfile.TemporaryDirectory() as folder:
        small, output = _small_sources(data, folder), Path(folder, "synthetic.conllu")
        runs = [(english,), (english, "--copies", 1 + _FURTHER_COPIES), (small[:1],), (small,)]
        for _ in range(repeats):
            rounds.append([_unit(data)])
            for sources, *more in runs:
                rounds[-1].append(_permute(sources, data, device, output, *more))
                output.unlink()
    unit, one, copies, first, all_sources = np.array(rounds).transpose(1, 0, 2)
    rows = {
        "`conllu` alone": unit,
        "`permute` of English-EWT": one,
        "Each further copy, written to a file": (copies - one) / _FURTHER_COPIES,
        f"Each further source of {SOURCE_WORDS:,} words": (all_sources - first) / (len(small) - 1),
    }
    print("| Whole process | Seconds | Ratio | Ratio of CPU time |\n|---|--:|--:|--:|")
    for name, costs in rows.items():
        wall, cpu, _ = np.median(costs / unit, axis=0)
        print(f"| {name} | {np.median(costs[:, 0]):.2f} | {wall:.3f} | {cpu:.3f} |")
    least, most = np.median(one[:, 2]), np.median(copies[:, 2])
    print(f"\nPeak memory: {least:.0f} MB for one copy, {most:.0f} MB for {1 + _FURTHER_COPIES} ({most / least:.2f}×).")


def scaling(data: Path, device: torch.device) -> None:
    source, unit = data / _ENGLISH, _unit(data)
    costs = {name: _permute([source], data, device, "-", "--method", name) for name in ("blend", "bigram", "pos-lm")}
    for name, cost in costs.items():
        print(f"{name}: {cost.wall:.1f} s, ratio {cost.wall / unit.wall:.2f}, {cost.megabytes:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        for copy in range(10):
            for path in conll_files(source):
                Path(folder, f"{copy}-{path.name}").symlink_to(path.resolve())
        one, ten = costs["blend"], _permute([Path(folder)], data, device, "-")
    print(f"ten times the input: {ten.wall / one.wall:.1f}× the time, {ten.megabytes / one.megabytes:.1f}× the memory")
    many, words = _permute([source], data, device, os.devnull, "--copies", 100), Reader().treebank(source).text.words
    rate = 99 * words / (many.wall - one.wall)
    print(f"--copies 100: {rate:,.0f} further words a second, {many.megabytes / one.megabytes:.2f}× the memory")


def profile(data: Path, device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 1 + _FURTHER_COPIES):
            print(f"--copies {copies}: ", end="", flush=True)
            arguments = _arguments([data / _ENGLISH], data, device, Path(folder, f"{copies}"), "--copies", copies)
            subprocess.run([sys.executable, "-m", "benchmarks.stages", *arguments], check=True)


def parsing(data: Path, device: torch.device) -> None:
    """The built-in parser on English-EWT, once and three times over. Start-up is the time for one sentence."""
    english, command = Reader().treebank(data / _ENGLISH), [sys.executable, "-m", "gpuperm", "parse", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        costs = []
        for blocks in (english.blocks[:1], english.blocks, 3 * list(english.blocks)):
            write_text(path := Path(folder, "text.conllu"), (block + "\n\n" for block in blocks))
            costs.append(process([*command, "--input", path, "--output", "-", "--device", device]))
    start, once, thrice = costs
    print(f"start-up: {start.wall:.1f} s")
    for times, cost in ((1, once), (3, thrice)):
        words = times * english.text.words
        print(
            f"{words:,} words: {words / (cost.wall - start.wall):,.0f} a second after start-up, {cost.megabytes:.0f} MB"
        )


def raw_parsing(data: Path, device: torch.device) -> None:
    """The same English sentences with their tags, raw under a model from 100 of them, and raw under XLM-R."""
    english, command = Reader().treebank(data / _ENGLISH), [sys.executable, "-m", "gpuperm"]
    lines = [re.findall("# text = (.*)", block)[0] + "\n" for block in english.blocks]
    with tempfile.TemporaryDirectory() as folder:
        path, run, common = Path(folder, "text"), Path(folder, "run"), ["--device", device, "--quiet"]
        blocks = [block + "\n\n" for block in english.blocks]
        write_text(path, blocks[::160])
        process([*command, "transfer", "--target", path, "--output", run, *common])
        for name, parts, words, options in (
            ("tagged", blocks, 200_000, ["--model", run]),
            ("raw", lines, 200_000, ["--model", run]),
            ("raw, with the encoder", lines, 15_000, ["--encoder", "xlm-roberta-base"]),
        ):
            costs, count = [], np.searchsorted(english.text.offsets, words)
            # The first also compiles and fetches.
            for size in (1, 1, count):
                write_text(path, parts[:size])
                costs.append(process([*command, "parse", "--input", path, "--output", "-", *options, *common]))
            _, start, whole = costs
            rate = english.text.offsets[count] / (whole.wall - start.wall)
            print(f"{name}: start-up {start.wall:.1f} s, then {rate:,.0f} words a second, {whole.megabytes:.0f} MB")


def retraining(data: Path, device: torch.device, *, repeats: int = 7) -> None:
    """`transfer --trees` with 200 North Sami trees and 10,000 words of text, against `permute` on the demo."""
    text, command = data / "ud2/UD_North_Sami-Giella/sme_giella-ud-test.conllu.gz", [sys.executable, "-m", "gpuperm"]
    sami, common = Reader().treebank(text), ["--device", device, "--quiet"]
    trees = "".join(sami.blocks[at] + "\n\n" for at in np.random.default_rng(0).permutation(len(sami.text))[:200])
    with tempfile.TemporaryDirectory() as folder:
        demo, mine, rounds = write_demo(Path(folder)), Path(folder, "mine.conllu"), []
        write_text(mine, [trees])
        for number in range(repeats):
            permuting = ["permute", "--source", demo["source"], "--target", demo["target"], "--output", "-"]
            learning = ["transfer", "--target", text, "--trees", mine, "--output"]
            alone = [*learning, Path(folder, f"alone-{number}"), "--set", "own_trees.folds=1"]
            runs = permuting, [*learning, Path(folder, str(number))], alone
            rounds.append([process([*command, *run, *common]).wall for run in runs])
    seconds = np.array(rounds)
    names = "`permute` on the demo", "retraining", "retraining without cross-validation"
    for name, own, ratio in zip(names, np.median(seconds, 0), np.median(seconds / seconds[:, :1], 0), strict=True):
        print(f"{name}: {own:.1f} s, ratio {ratio:.2f}")
    if find_spec("ufal"):
        spent, *_ = udpipe.parsed(trees, trees)
        print(f"UDPipe 1's training alone: {spent:.0f} s, ratio {spent / np.median(seconds[:, 0]):.1f}")
    else:
        print("UDPipe 1 is left out: it needs the extra `benchmark`.")


def without_tags(data: Path, device: torch.device, *, repeats: int = 3) -> None:
    """`transfer` on one Hausa text with each resource, against a run in which 100 of its sentences are tagged."""
    text = Reader().document(data / "ud2/UD_Hausa-SouthernAutogramm").text
    sentences, tags = sentences_of(text), np.split(np.array(text.tagset)[text.tags], text.offsets[1:-1])
    glosses = np.split(text.values(GLOSSES), text.offsets[1:-1])

    def block(words: Sequence[str], tags: Sequence[str], misc: Sequence[str]) -> str:
        rows = enumerate(zip(words, tags, misc, strict=True), 1)
        return "".join(f"{at}\t{word}\t_\t{tag}\t_\t_\t_\t_\t_\t{own}\n" for at, (word, tag, own) in rows) + "\n"

    contents = {
        "raw": [" ".join(words) + "\n" for words in sentences],
        "few": [block(words, own, "_" * len(own)) for words, own in zip(sentences[:100], tags, strict=False)],
        "list": [f"{word}\t{tag}\n" for word, (tag,) in commonest_words(text, 300).items()],
        "glossed": [
            block(words, "_" * len(own), [f"Gloss={gloss}" for gloss in own])
            for words, own in zip(sentences, glosses, strict=True)
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        raw, few, listed, glossed = paths = [Path(folder, name) for name in contents]
        for path, lines in zip(paths, contents.values(), strict=True):
            write_text(path, lines)
        runs = {
            "100 tagged sentences": [few, "--monolingual", raw],
            "a list of 300 words": [raw, "--lexicon", listed],
            "glosses": [glossed],
            "the New Testament": [raw, "--bible", data / "new-testaments/ha.tsv.gz"],
        }
        command = [sys.executable, "-m", "gpuperm", "transfer", "--device", device, "--quiet", "--output"]
        costs = np.array(
            [
                [process([*command, Path(folder, f"{number} {name}"), "--target", *run]) for name, run in runs.items()]
                for number in range(repeats)
            ]
        )
    ratios = np.median(costs[..., 0] / costs[:, :1, 0], 0)
    print(f"{text.words:,} words")
    for name, (wall, _, megabytes), ratio in zip(runs, np.median(costs, 0), ratios, strict=True):
        print(f"{name}: {wall:.1f} s, ratio {ratio:.2f}, {megabytes:.0f} MB")
