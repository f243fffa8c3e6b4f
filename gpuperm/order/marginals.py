"""Expectations over all nodes of a treebank, for many pairs of languages at once.

Each pair has its own scores for its source's cells. What a pair gets does not depend on the others.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base.devices import in_parallel
from gpuperm.kernels.cpu.circuits import WIDTH
from gpuperm.order.inference.backend import ADJACENT, ASTRIDE, Tables
from gpuperm.order.inference.circuit import Circuit, Expectations
from gpuperm.order.inference.distribution import OrderDistribution
from gpuperm.order.nodes import CellScores, Nodes, Weights

Marginals = Float[Tensor, "*pairs events+1"]
"""The probability of each of `Bucket.event`, and last a 1 for whatever is certain."""
Batch = Sequence[tuple[Nodes, Float[Tensor, "pairs cells 4"]]]


def marginals_under(weights: Weights, nodes: Nodes) -> Marginals:
    return marginals_of([(nodes, nodes.cell_scores(weights)[None])])[0][0]


def marginals_of(batch: Batch) -> list[Marginals]:
    """For each source, a row for each of its pairs. Differentiable."""
    if not any(nodes.circuit for nodes, _ in batch):
        return from_tables(batch)
    compiled = [(nodes.circuit, scores) for nodes, scores in batch if nodes.circuit]
    results = iter(_Circuits.apply([circuit for circuit, _ in compiled], *(scores for _, scores in compiled)))
    found = []
    for nodes, scores in batch:
        marginals = next(results) if nodes.circuit else from_tables([(nodes, scores)])[0]
        for pair in np.flatnonzero(np.isnan(marginals.detach().numpy()[:, -1])).tolist():
            (redone,) = from_tables([(nodes, scores[pair, None])])
            marginals = torch.cat([marginals[:pair], redone, marginals[pair + 1 :]])
        found.append(marginals)
    return found


def from_tables(batch: Batch) -> list[Marginals]:
    """On any device. The tables of one size, of all pairs and sources, go through inference together."""
    by_size: defaultdict[int, list[tuple[int, Tables]]] = defaultdict(list)
    for source, (nodes, scores) in enumerate(batch):
        for tables in nodes.tables(nodes.spread(scores)):
            by_size[tables.shape[1]].append((source, tables))
    # With nothing to reorder, the empty scores keep the result differentiable.
    parts = [[scores[:, :0, 0]] for _, scores in batch]
    for slots, own in sorted(by_size.items()):
        joined = torch.cat([tables for _, tables in own])
        marginals = OrderDistribution(joined, memory_mb=batch[0][0].settings.memory_mb).marginals
        events = marginals[..., ADJACENT] + marginals[:, :, slots - 2, ASTRIDE].diag_embed()
        for (source, _), part in zip(own, events.split([len(tables) for _, tables in own]), strict=True):
            parts[source].append(part.reshape(len(batch[source][1]), -1))
    return [torch.cat([*own, own[0].new_ones(len(own[0]), 1)], 1) for own in parts]


def log_partition(nodes: Nodes, scores: CellScores) -> Float[Tensor, ""]:
    """Summed over all nodes, in double precision. Differentiable."""
    if nodes.circuit:
        plain = scores.detach().numpy()[None]
        found = nodes.circuit.expectations(plain, np.empty((1, nodes.circuit.width), plain.dtype))
        if not np.isnan(found.log_z[0]):
            # The term is 0, and its gradient the expected counts.
            return found.log_z[0] + ((scores - scores.detach()) * torch.from_numpy(found.counts[0])).sum()
    total = scores.new_zeros((), dtype=torch.float64)
    for bucket, distribution in zip(nodes.buckets, nodes.distributions(nodes.spread(scores)), strict=True):
        total = total + (distribution.log_partition.double() * torch.from_numpy(bucket.repeats).to(nodes.device)).sum()
    return total


class _Circuits(torch.autograd.Function):
    """A pair that is beyond its circuit gets NaN for its certain event, and no gradient."""

    @staticmethod
    def forward(context: Any, circuits: Sequence[Circuit], *scores: Tensor) -> tuple[Marginals, ...]:
        results = [own.new_zeros(len(own), circuit.width) for circuit, own in zip(circuits, scores, strict=True)]
        found: dict[tuple[int, int], Expectations] = {}

        def work(source: int, pairs: slice) -> None:
            marginals = results[source].numpy()[pairs]
            own = circuits[source].expectations(scores[source].detach().numpy()[pairs], marginals)
            found[source, pairs.start], marginals[:, -1] = own, 1 + 0 * own.log_z

        context.circuits, context.found, context.shapes = circuits, found, [own.shape for own in scores]
        _in_blocks(work, context.shapes)
        return tuple(results)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *directions: Marginals) -> tuple[Tensor | None, ...]:
        results = [own.new_empty(shape) for own, shape in zip(directions, context.shapes, strict=True)]

        def work(source: int, pairs: slice) -> None:
            at, direction = context.found[source, pairs.start], directions[source].detach().numpy()[pairs]
            results[source].numpy()[pairs] = context.circuits[source].covariance(at, np.ascontiguousarray(direction))

        _in_blocks(work, context.shapes)
        return None, *results


def _in_blocks(work: Callable[[int, slice], None], shapes: Sequence[torch.Size]) -> None:
    """A block of pairs fills the lanes, and its cells still fit the processor's cache."""
    blocks = [
        (source, slice(at, at + WIDTH)) for source, shape in enumerate(shapes) for at in range(0, shape[0], WIDTH)
    ]
    in_parallel(lambda start, stop: [work(*block) for block in blocks[start:stop]], len(blocks), grain=1)
