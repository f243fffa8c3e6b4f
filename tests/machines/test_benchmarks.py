"""What `python -m benchmarks` does on a GPU, with the CPU standing in. `triton_checks.py` runs its Triton part."""

import re

import pytest
import torch

from benchmarks import __main__ as program
from benchmarks import gpu, kernels
from gpuperm.base.accelerated import CheckedKernel, triton_is_off
from tests.builders import CPU, FIXTURES


def test_a_wrong_or_broken_kernel_fails_the_check(monkeypatch, capsys):
    kernels.against_torch(None, CPU, dependents=(2, 6), words=(5,), nodes=2)
    assert capsys.readouterr().out.count("| ok |") == 2
    monkeypatch.setattr(kernels, "compiled_eisner", lambda scores: scores[:, 1:].argmin(2))
    monkeypatch.setattr(kernels.CompiledSubsets, "moments", lambda *_: 1 / 0)
    with pytest.raises(AssertionError, match=r"torch: Numba: subsets, Numba: Eisner$"):
        kernels.against_torch(None, CPU, dependents=(2, 6), words=(5,), nodes=2)
    scored = re.findall(r"^\| Numba.* \| (.*) \|$", capsys.readouterr().out, re.MULTILINE)
    assert scored == ["FAILED: division by zero", "WRONG"]


def test_the_table(tmp_path, capsys):
    quick = {"blend.steps": 1, "order.fit_iterations": 1, "library": FIXTURES / "formats/v1/library.safetensors"}
    gpu.table(CPU, [*gpu.kernel_work(((3, 2),), 2), *gpu.command_work(None, tmp_path, 3, **quick)], repeats=1)
    header, *rows = (line for line in capsys.readouterr().out.splitlines() if line.startswith("|"))
    assert "standing in" in header and "Triton" not in header
    assert [row.count("|") for row in rows] == [header.count("|")] * 7


def test_an_unattended_run_needs_no_data_and_outlasts_a_failure(monkeypatch, capsys):
    monkeypatch.delenv("GPUPERM_DATA", raising=False)
    for name in ("kernels", "backends", "roofline", "elan", "first-run"):
        monkeypatch.setitem(program.BENCHMARKS, name, lambda *_: torch.empty(-1))
    assert program.main(["--device", "cpu"]) == 1
    said = capsys.readouterr().out
    assert (
        "none has been timed" in said
        and "needs --data" in said
        and "Failed: kernels, backends, roofline, elan, first-run." in said
    )


@pytest.mark.parametrize(("kernel", "expected"), [("passed", [True, True, False]), (None, [True, True])])
def test_only_kernels_that_passed_are_timed_as_triton(kernel, expected, monkeypatch, capsys):
    pytest.importorskip("triton")
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Fake")
    monkeypatch.setattr(CheckedKernel, "on", lambda *_: kernel)
    off = []
    gpu.table(torch.device("cuda:0"), [("nothing", lambda _: off.append(triton_is_off()) or list)])
    assert off == expected and ("Fake, Triton" in capsys.readouterr().out) == bool(kernel)
