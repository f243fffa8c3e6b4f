"""The distribution over the orders of each node in a batch of nodes of one size."""

from functools import cached_property, partial
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuperm.base.devices import in_chunks
from gpuperm.order.inference import cuda
from gpuperm.order.inference.backend import Backend, Moments, Orders, Tables, Uniforms, dependents_of, scores_of
from gpuperm.order.inference.compiled import CompiledSubsets
from gpuperm.order.inference.enumeration import Enumeration
from gpuperm.order.inference.subsets import Subsets

# The most dependents that are enumerated, near where `python -m benchmarks backends` finds subsets faster. These are
# constants and not timed at run time, because the same seed has to give the same output.
CPU_ENUMERATION_LIMIT = 2
TORCH_ENUMERATION_LIMIT = 5
# Above this, the orders of a size no longer fit one block of the Triton kernel.
TRITON_ENUMERATION_LIMIT = 4

_in_chunks = partial(in_chunks, lower="order.exact_tuning, order.exact_sampling, order.fit_words or blend.words")


def fastest_backend(dependents: int, device: torch.device) -> Backend:
    if device.type == "cpu":
        return Enumeration() if dependents <= CPU_ENUMERATION_LIMIT else CompiledSubsets()
    if dependents <= TORCH_ENUMERATION_LIMIT:
        fits = device.type == "cuda" and dependents <= TRITON_ENUMERATION_LIMIT
        kernel = cuda.ENUMERATION.on(device, dependents) if fits else None
        return cuda.TritonEnumeration(kernel) if kernel else Enumeration()
    kernel = cuda.SUBSETS.on(device, dependents) if device.type == "cuda" else None
    return cuda.TritonSubsets(kernel) if kernel else Subsets()


class OrderDistribution:
    """Equation 1 of Wang & Eisner (2018). Work is done in chunks that fit `memory_mb`."""

    def __init__(self, tables: Tables, *, backend: Backend | None = None, memory_mb: int = 256) -> None:
        self.tables = tables
        self.backend = backend or fastest_backend(dependents_of(tables), tables.device)
        self.chunk = max(1, memory_mb * 2**20 // self.backend.bytes_per_node(dependents_of(tables)))

    @cached_property
    def _moments(self) -> Moments:
        return _Moments.apply(self.tables, self.backend, self.chunk)

    @cached_property
    def log_partition(self) -> Float[Tensor, " nodes"]:
        if self.tables.requires_grad:
            return self._moments[0]
        parts = _in_chunks(lambda own: self.backend.log_partition(self.tables[own]), len(self.tables), size=self.chunk)
        return _joined(parts).to(self.tables.dtype)

    @property
    def marginals(self) -> Tables:
        """The probability that each table entry is used. Differentiable."""
        return self._moments[1]

    def log_probability(self, nodes: Int[Tensor, " draws"], orders: Orders) -> Float[Tensor, " draws"]:
        return scores_of(self.tables, nodes, orders) - self.log_partition[nodes]

    @torch.no_grad()
    def sample(self, nodes: Int[Tensor, " draws"], uniforms: Uniforms) -> Orders:
        """An order for each of `nodes`, which ascend. Both come on the CPU, so nothing waits on the device."""
        device = self.tables.device

        def drawn(own: slice) -> Orders:
            at = slice(*torch.searchsorted(nodes, torch.tensor([own.start, own.stop])).tolist())
            return self.backend.sample(self.tables[own], (nodes[at] - own.start).to(device), uniforms[at].to(device))

        return torch.cat(_in_chunks(drawn, len(self.tables), size=self.chunk))

    @cached_property
    def best(self) -> Orders:
        tables = self.tables.detach()
        return torch.cat(_in_chunks(lambda own: self.backend.best(tables[own]), len(tables), size=self.chunk))


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)


class _Moments(torch.autograd.Function):
    """Keeps only the tables and marginals for the backward pass, so memory stays within one chunk's."""

    @staticmethod
    def forward(context: Any, tables: Tables, backend: Backend, chunk: int) -> Moments:
        parts = _in_chunks(lambda own: backend.moments(tables[own]), len(tables), size=chunk)
        log_z, marginals = (_joined(list(column)) for column in zip(*parts, strict=True))
        context.save_for_backward(tables, marginals)
        context.set_materialize_grads(False)
        context.backend, context.chunk = backend, chunk
        return log_z.to(tables.dtype), marginals.to(tables.dtype)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weight: Tensor | None, direction: Tables | None) -> tuple[Tables | None, None, None]:
        tables, marginals = context.saved_tensors
        gradient = None if weight is None else marginals.to(tables.dtype) * weight[:, None, None, None]
        if direction is not None:
            covariance = context.backend.covariance
            parts = _in_chunks(
                lambda own: covariance(tables[own], marginals[own], direction[own]), len(tables), size=context.chunk
            )
            change = _joined(parts).to(tables.dtype)
            gradient = change if gradient is None else gradient + change
        return gradient, None, None
