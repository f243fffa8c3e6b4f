import importlib
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from gpuperm.base.accelerated import CheckedKernel
from gpuperm.base.settings import NeuralSettings, Settings
from gpuperm.order.coupling import coupled_sample
from gpuperm.order.evidence import BigramEvidence, TypologyMisfit
from gpuperm.order.inference import cuda
from gpuperm.order.inference.distribution import fastest_backend
from gpuperm.order.marginals import NodeBatch
from gpuperm.order.nodes import Nodes
from gpuperm.parsing import decoding
from gpuperm.parsing.inputs.encoder import EncoderEvidence
from gpuperm.parsing.inputs.tagger import TaggerEvidence
from gpuperm.parsing.inputs.tags import Tags
from gpuperm.parsing.inputs.words import Words
from gpuperm.parsing.neural import tag_network
from gpuperm.parsing.parser import Labels
from gpuperm.parsing.universal.contexts import CONTEXT_WIDTH
from gpuperm.parsing.universal.network import Architecture, Network
from gpuperm.tagging.tagger import TAG_FEATURES, WORD_FEATURES
from gpuperm.typology.facts import Typology
from tests.builders import CPU, trees_of

META = torch.device("meta")


class OneDevice(TorchFunctionMode):
    """Meta tensors hold no values, so any wait for the device fails. This also fails any mixing of devices."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        devices = {
            leaf.device.type for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor) and leaf.dim()
        }
        assert len(devices) < 2, function
        return function(*args, **kwargs or {})


def test_the_guard_sees_a_leak_and_a_wait():
    with OneDevice(), pytest.raises(AssertionError):
        torch.ones(2, device=META)[torch.tensor([0])]
    with OneDevice(), pytest.raises(RuntimeError):
        torch.ones(1, device=META).item()


def test_tuning_and_sampling_stay_on_their_device():
    trees = trees_of("a/ADJ/2/amod n/NOUN/0/root", "v/VERB/0/root " + "n/NOUN/1/obj " * 6)
    nodes = Nodes(trees, Settings().order, most_dependents=12, device=META)
    weights = torch.zeros(len(nodes.features), device=META, requires_grad=True)
    with OneDevice():
        scores = nodes.cell_scores(weights).expand(2, -1, -1)
        marginals = (batch := NodeBatch([nodes] * 2)).marginals(scores)
        loss = BigramEvidence(batch, [trees.text] * 2, Settings())(marginals)
        (loss + TypologyMisfit(batch, [Typology("", {"object": "before"}), None])(marginals)).sum().backward()
        for bucket, distribution in zip(
            nodes.buckets, nodes.distributions(nodes.scores(weights.detach())), strict=True
        ):
            kinds, source = torch.from_numpy(bucket.kinds), torch.from_numpy(bucket.source_orders).to(META)
            assert coupled_sample(distribution, distribution, kinds, source, np.random.default_rng(0)).device == META
            assert distribution.best.device == META
    assert weights.grad.device == META


def test_the_networks_stay_on_their_device():
    tags = torch.zeros(2, 4, dtype=torch.long, device=META)
    widths = {"contexts": CONTEXT_WIDTH, "features": 3, "tagger": 17 * TAG_FEATURES + WORD_FEATURES, "encoder": 5}
    inputs = {name: torch.zeros(2, 4, width, device=META) for name, width in widths.items()}
    inputs |= {"tags": tags, "heads": tags, "relations": tags, "parts": tags[..., None], "predicted": tags.bool()}
    labels, usual = Labels("ABC", "xy", 2), {"tags": Tags("abc"), "words": Words(np.arange(3))}
    others = ({}, {"tagger": TaggerEvidence()}, {"encoder": EncoderEvidence("", "", np.zeros((2, 5)))})
    members = (Network(labels, Architecture(4), usual | own, {}, "meta").initialised() for own in others)
    for network in (tag_network(labels, NeuralSettings(hidden=4)), *members):
        network.to(META)
        with OneDevice():
            network.loss(inputs).backward()
            assert network.parse(inputs, tags)[0].device == META


@pytest.mark.parametrize("mode", ["interpret", "compile"])
def test_triton_kernels(mode, tmp_path):
    pytest.importorskip("triton")
    environment = os.environ | {"TRITON_INTERPRET": str(int(mode == "interpret")), "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.order.triton_checks", mode]
    result = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    assert result.stdout.count("| Triton on cpu") == 3 * (mode == "interpret")


@pytest.mark.parametrize(
    "compare", [lambda *_: [(torch.zeros(1), torch.ones(1))], lambda *_: 1 / 0], ids=["disagrees", "fails"]
)
def test_a_kernel_that_fails_its_check_gives_way_to_torch(compare, caplog):
    pytest.importorskip("triton")
    kernel = CheckedKernel("decoding", compare)
    assert kernel.on(CPU) is None and kernel.on(CPU) is None
    assert caplog.text.count("using plain torch") == 1


def test_triton_has_an_off_switch(monkeypatch):
    pytest.importorskip("triton")
    kernel = CheckedKernel("decoding", lambda *_: [])
    monkeypatch.setenv("GPUPERM_TRITON", "1")
    assert kernel.on(CPU)
    monkeypatch.setenv("GPUPERM_TRITON", "0")
    assert kernel.on(CPU) is None


@pytest.mark.parametrize(
    "name", ["enumeration.expectations", "subsets.prefixes", "subsets.side_marginals", "decoding.eisner"]
)
def test_triton_launches_on_the_gpu_of_its_tensors(name, monkeypatch):
    pytest.importorskip("triton")
    module, function = name.split(".")
    launch = getattr(importlib.import_module(f"gpuperm.kernels.cuda.{module}"), function)

    def make_current(index):
        raise InterruptedError(index)

    monkeypatch.setattr(torch.cuda, "_exchange_device", make_current)
    with pytest.raises(InterruptedError, match="2"):
        launch(SimpleNamespace(is_cuda=True, get_device=lambda: 2))


class OnAGpu(torch.Tensor):
    """It only says that it is on a GPU."""

    device = torch.device("cuda", 0)

    def cpu(self):
        return self.as_subclass(torch.Tensor)


def test_a_gpu_without_triton_decodes_with_the_compiled_kernel(monkeypatch):
    monkeypatch.setenv("GPUPERM_TRITON", "0")
    monkeypatch.setattr(decoding, "torch_eisner", None)
    scores = torch.randn(2, 9, 9)
    expected = decoding.compiled_eisner(scores)
    monkeypatch.setattr(torch.Tensor, "to", lambda heads, device: (heads, device))
    heads, device = decoding.best_trees(scores.as_subclass(OnAGpu))
    assert (heads == expected).all() and device == OnAGpu.device


def test_each_size_of_a_triton_kernel_is_checked_before_it_serves(monkeypatch, caplog):
    pytest.importorskip("triton")
    checked, gpu = [], torch.device("cuda", 0)

    def wrong_when_large(kernel, device, size):
        checked.append(size)
        return [(torch.tensor(float(size > 12)), torch.zeros(()))]

    monkeypatch.setattr(cuda, "SUBSETS", CheckedKernel("subsets", wrong_when_large))
    backends = [type(fastest_backend(size, gpu)).__name__ for size in (6, 12, 12, 16, 6)]
    assert backends == [*["TritonSubsets"] * 3, "Subsets", "TritonSubsets"] and checked == [6, 12, 16]


def test_a_sentence_of_any_length_is_checked_in_its_own_block():
    triton = pytest.importorskip("triton")

    def variant(size):
        return max(32, triton.next_power_of_2(size)), size % 16 == 0

    assert all(variant(decoding._compiled_as(size)) == variant(size) for size in range(2, 2002))
