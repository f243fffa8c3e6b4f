"""Run as a script: Triton chooses between its interpreter and its compiler once, at import."""

import importlib
import sys

import torch

from benchmarks.kernels import against_torch
from gpuperm.order.inference import cuda
from gpuperm.parsing import decoding
from tests.builders import CPU
from tests.order.invariants import check_backend, random_tables


def interpret():
    enumeration, subsets, eisner = (kernel.on(CPU) for kernel in (cuda.ENUMERATION, cuda.SUBSETS, decoding.KERNEL))
    assert enumeration and subsets and eisner, "a kernel failed its own check"
    assert all(cuda.ENUMERATION.on(CPU, size) for size in (1, 3, 4)) and cuda.SUBSETS.on(CPU, 5)
    assert decoding.KERNEL.on(CPU, decoding._compiled_as(9))
    for scale, masked in ((1, False), (40, True)):
        # The interpreter is slow, so the sizes that take several tiles get only the hardest case.
        for dependents in (1, 2, 3, 4, 7) if scale > 1 else range(1, 5):
            tables = random_tables(dependents, nodes=2, scale=scale, masked=masked)
            check_backend(cuda.TritonSubsets(subsets), tables)
            if dependents <= 4:
                check_backend(cuda.TritonEnumeration(enumeration), tables, tolerance=1e-4 * scale)
    wide = random_tables(9, nodes=1, masked=True)
    torch.testing.assert_close(cuda.TritonSubsets(subsets).moments(wide), cuda.Subsets().moments(wide))
    for size in (2, 3, 7, 12):
        scores = torch.randn(3, size, size, generator=torch.Generator().manual_seed(size))
        assert (eisner.eisner(scores) == decoding.compiled_eisner(scores)).all()
    against_torch(None, CPU, dependents=(2,), words=(3,), nodes=2)


def compile_ahead_of_time():
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    blocks = {"ENTRIES": 144, "NODE_BLOCK": 16, "ORDER_BLOCK": 128, "ENTRY_BLOCK": 32}
    tiles = [{"SETS": 32, "SLOTS": 8}, {"SETS": 8, "SLOTS": 16}]
    kernels = {
        "enumeration.expectations_kernel": (
            "*fp32 " * 5 + "i32 i32",
            [blocks | {"BACKWARD": flag} for flag in (False, True)],
        ),
        "subsets.forward_kernel": ("*fp64 *fp64 *i64 *fp64 i32 i32", tiles),
        "subsets.backward_kernel": ("*fp64 *fp64 *i64 " + "*fp64 " * 5 + "i32 i32", tiles),
        "decoding.span_kernel": ("*fp32 *fp32 *fp32 *i32 *i32 i32 i32", [{"BLOCK": 32}]),
        "decoding.tree_kernel": ("*i64 *i32 *i32 *i64 i32", [{"BLOCK": 32}]),
    }
    for name, (types, variants) in kernels.items():
        module, function = name.split(".")
        kernel = getattr(importlib.import_module(f"gpuperm.kernels.cuda.{module}"), function)
        # At launch Triton turns an integer argument of 1 into a constant, which compiles differently.
        ones = {argument: 1 for argument in ("count", "width", "nodes") if argument in kernel.arg_names}
        for constants in [*variants, variants[0] | ones]:
            signature = dict(zip(kernel.arg_names, types.split(), strict=False)) | dict.fromkeys(constants, "constexpr")
            for capability in (80, 90) if constants is variants[0] else (80,):
                compiled = triton.compile(
                    ASTSource(kernel, signature, constants), target=GPUTarget("cuda", capability, 32)
                )
                assert compiled.asm["cubin"]
                assert compiled.metadata.shared <= 100 * 1024, name


if __name__ == "__main__":
    {"interpret": interpret, "compile": compile_ahead_of_time}[sys.argv[1]]()
