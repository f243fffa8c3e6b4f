"""The parsers' speed, and the beam parser against UDPipe 1."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from benchmarks import udpipe
from benchmarks.timing import seconds
from gpuperm.base.settings import Settings
from gpuperm.corpus.relations import without_subtypes
from gpuperm.corpus.treebank import Trees
from gpuperm.evaluation.scores import Attachments
from gpuperm.parsing import PARSERS
from gpuperm.parsing.parser import TrainingSet
from gpuperm.readers.reader import Reader
from gpuperm.writers.writer import document_of, parsed_text


def _report(name: str, training: float, parsing: float, gold: Trees, parsed: Trees) -> None:
    scores = Attachments.of(gold, parsed).totals()
    print(
        f"{name}: trains in {training:.1f} s, parses {gold.text.words / parsing:,.0f} words a second; "
        f"UAS {scores['uas']:.2f}, LAS {scores['las']:.2f}"
    )


def _ours(name: str, training: Trees, gold: Trees, settings: Settings) -> None:
    train = PARSERS[settings.parser].train
    train(TrainingSet(training.select(np.arange(2))), settings)
    start = time.perf_counter()
    parser = train(TrainingSet(training), settings)
    _report(
        name,
        time.perf_counter() - start,
        seconds(partial(parser.parse, gold.text), repeats=3),
        gold,
        parser.parse(gold.text),
    )


def speed(data: Path, device: torch.device) -> None:
    """50,000 English words. The perceptron runs on one core."""
    training, gold = (
        Reader().treebank(data / f"ud2/UD_English-EWT/en_ewt-ud-{part}.conllu.gz").trees for part in ("train", "test")
    )
    training, threads = (
        training.select(training.text.sample(50_000, np.random.default_rng(0))),
        torch.get_num_threads(),
    )
    torch.set_num_threads(1)
    _ours("greedy perceptron", training, gold, Settings())
    _ours("beam 8", training, gold, Settings(beam=8))
    torch.set_num_threads(threads)
    _ours("neural", training, gold, Settings(parser="neural", device=str(device)))


def against_udpipe(data: Path, _: torch.device) -> None:
    """Both see only the universal tags."""

    def tags_only(trees: Trees) -> str:
        forms = np.full(trees.text.words, "_", dtype=object)
        bare = replace(without_subtypes(trees), text=replace(trees.text, forms=forms))
        return "".join(parsed_text(document_of(bare.text), bare))

    torch.set_num_threads(1)
    training, gold = (
        Reader().treebank(data / f"ud1.2/UD_English-EWT/en-ud-{part}.conllu.gz").trees for part in ("dev", "test")
    )
    _ours("beam 8", training, gold, Settings(beam=8))
    spent, parsing, parsed = udpipe.parsed(tags_only(training), tags_only(gold))
    _report("UDPipe 1", spent, parsing, gold, parsed)
