"""The first run says why it is slow, and another process compiles what it will need later."""

import logging
import subprocess
from unittest.mock import Mock

import pytest
from gpuperm.kernels.cpu import classifier, constrained, perceptron, subsets

import gpuperm
from gpuperm.cli import compiling
from tests.builders import INPUTS


@pytest.mark.parametrize(("command", "helpers"), [("transfer", 1), ("tag", 0)])
def test_it_speaks_once_and_starts_a_helper_if_there_is_work(command, helpers, monkeypatch, caplog):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", started := Mock())
    listener = compiling.FirstCompilation(compiling.needed_late(command, {"source": "a"}))
    with caplog.at_level(logging.INFO, "gpuperm"):
        listener.on_start(None), listener.on_start(None)
    assert len(caplog.messages) == 1 and started.call_count == helpers


def test_the_toy_calls_the_kernels_with_the_types_of_a_real_run(tmp_path, monkeypatch):
    called = set()

    def spy(kernel):
        def call(*arguments):
            called.add((kernel.__name__, *map(kernel.typeof_pyval, arguments)))
            return kernel(*arguments)

        return call

    monkeypatch.setattr("gpuperm.parsing.constrained.best_valid_trees", spy(constrained.best_valid_trees))
    monkeypatch.setattr("gpuperm.tagging.classifier.classify", spy(classifier.classify))
    for name in ("train_greedy", "parse"):
        monkeypatch.setattr(perceptron, name, spy(getattr(perceptron, name)))
    monkeypatch.setattr(subsets, "sample", spy(subsets.sample))
    compiling.compile_kernels(compiling.needed_late("transfer", {"source": "a"}))
    of_the_toy = set(called)
    called.clear()
    gpuperm.transfer(INPUTS / "plain.conllu", INPUTS / "plain.conllu", tmp_path / "run")
    assert called == of_the_toy and len(called) == 5


@pytest.mark.parametrize("compiled", [False, True])
def test_with_an_empty_cache_the_helper_starts_at_once(compiled, tmp_path, monkeypatch):
    (tmp_path / ("kernel.nbi" if compiled else "kernel.pyc")).touch()
    monkeypatch.setattr(compiling, "eisner", Mock(stats=Mock(cache_path=str(tmp_path))))
    monkeypatch.setattr(compiling.event, "register", Mock())
    monkeypatch.setattr(compiling.FirstCompilation, "start_helper", started := Mock())
    compiling.watch("parse", {})
    assert started.call_count == (not compiled)
