"""Tag bigram counts: of a text, and exactly as expected under an order model.

The last row and column of a table stand for the sentence boundary.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuperm.corpus.structure import path_sums
from gpuperm.corpus.treebank import TaggedText
from gpuperm.kernels.cpu import bigrams as kernel
from gpuperm.kernels.cpu.circuits import WIDTH, Gates, blank
from gpuperm.order.marginals import Marginals
from gpuperm.order.nodes import Nodes

Counts = Float[Tensor, "*pairs tags tags"]


def count_bigrams(text: TaggedText, tagset: Sequence[str]) -> Counts:
    """Bigrams with a tag outside `tagset` are not counted."""
    size = len(tagset) + 1
    tags = np.insert(text.tags_in(tagset), text.offsets, size - 1)
    known = (tags[:-1] >= 0) & (tags[1:] >= 0)
    counts = np.bincount((tags[:-1] * size + tags[1:])[known], minlength=size**2)
    return torch.from_numpy(counts.reshape(size, size)).float()


class ExpectedBigrams:
    """Equation 5 of Wang & Eisner (2018), for all sentences at once.

    Rows 0..tags-1 of the working tables are single tags and the boundary; the phrases follow.
    """

    def __init__(self, nodes: Nodes, tagset: Sequence[str]) -> None:
        phrases, self.tags = nodes.phrases, len(tagset) + 1
        self.rows = self.tags + len(phrases)
        row_of = np.concatenate([phrases.trees.text.tags_in(tagset), np.arange(self.tags, self.rows)])[phrases.unit]
        edges, neighbours = [], []
        fixed = np.ones(len(phrases), dtype=bool)
        for bucket in nodes.buckets:
            fixed[bucket.nodes] = False
            rows, slot, edge = row_of[bucket.members], np.arange(bucket.slots - 1), bucket.slots - 1
            left, right = np.nonzero(slot[:, None] != slot)
            phrase = self.tags + bucket.nodes[:, None]
            edges.append(_rows(phrase, rows, bucket.event(edge, slot), bucket.event(slot, edge)))
            neighbours.append(_rows(rows[:, left], rows[:, right], bucket.event(left, right)))

        # In a phrase that keeps its order, each event is certain or impossible.
        certain, impossible = nodes.events, nodes.events + 1
        which = np.flatnonzero(fixed)
        edges.append(_rows(self.tags + which, row_of[phrases.offsets[which]], certain, impossible))
        edges.append(_rows(self.tags + which, row_of[phrases.offsets[which + 1] - 1], impossible, certain))
        inner = np.flatnonzero(fixed[phrases.phrase[1:]] & (np.diff(phrases.phrase) == 0))
        neighbours.append(_rows(row_of[inner], row_of[inner + 1], certain))
        sentences = self.tags + len(phrases.heads) + np.arange(len(phrases.trees))
        neighbours += [_rows(self.tags - 1, sentences, certain), _rows(sentences, self.tags - 1, certain)]

        all_edges = np.concatenate(edges)
        depths = path_sums(phrases.parents, np.ones_like(phrases.parents))[phrases.words + all_edges[:, 0] - self.tags]
        self.edges = torch.from_numpy(all_edges[np.argsort(-depths, kind="stable")]).to(nodes.device)
        self.level_sizes = np.bincount(depths)[:0:-1].tolist()
        self.neighbours = torch.from_numpy(np.concatenate(neighbours)).to(nodes.device)
        self.possible = np.full(nodes.events + 2, nodes.circuit is None)
        self.possible[nodes.circuit.events if nodes.circuit else []] = True
        self.possible[[certain, impossible]] = True, False

    def __call__(self, marginals: Marginals) -> Counts:
        if marginals.device.type != "cpu":
            return self.in_torch(marginals)
        counts = _Compiled.apply(marginals.reshape(-1, marginals.shape[-1]), self)
        return counts.view(*marginals.shape[:-1], self.tags, self.tags)

    def in_torch(self, marginals: Marginals) -> Counts:
        marginals = torch.nn.functional.pad(marginals, (0, 1))
        # The distributions of each row's first and last tag, as yet known only for single tags.
        ends = torch.eye(self.rows, self.tags, dtype=marginals.dtype, device=marginals.device)
        ends = ends.repeat(*marginals.shape[:-1], 2, 1, 1)
        for level in self.edges.split(self.level_sizes):
            shares = marginals[..., level[:, 2:].T, None] * ends.index_select(-2, level[:, 1])
            ends = ends.index_add(-2, level[:, 0], shares)
        (first, last), (left, right, event) = ends.unbind(-3), self.neighbours.T
        return (last.index_select(-2, left) * marginals[..., event, None]).mT @ first.index_select(-2, right)

    @cached_property
    def circuit(self) -> tuple[Gates, int]:
        """Its gates, and its number of values."""
        wire = partial(kernel.wire, self.edges.numpy(), self.neighbours.numpy(), self.possible, self.rows, self.tags)
        count, size = wire(gates := np.empty((6 * len(self.neighbours), 3), np.uint32))
        if count > len(gates):
            wire(gates := np.empty((count, 3), np.uint32))
        return WIDTH * gates[:count], size


def _rows(*columns: np.ndarray | int) -> Int[np.ndarray, "rows columns"]:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, marginals: Marginals, plan: ExpectedBigrams) -> Float[Tensor, "pairs bigrams"]:
        (gates, size), counts = plan.circuit, marginals.new_empty(len(marginals), plan.tags**2)
        blocks = [
            (slice(first, first + WIDTH), blank(size, len(marginals) - first))
            for first in range(0, len(marginals), WIDTH)
        ]
        for pairs, values in blocks:
            kernel.count(gates, marginals.detach().contiguous().numpy()[pairs], values, counts.numpy()[pairs])
        context.plan, context.blocks, context.shape = plan, blocks, marginals.shape
        return counts

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, incoming: Float[Tensor, "pairs bigrams"]) -> tuple[Marginals, None]:
        (gates, size), result = context.plan.circuit, incoming.new_empty(context.shape)
        for pairs, values in context.blocks:
            gradients = blank(size, len(result) - pairs.start)
            kernel.count_backward(gates, values, incoming.contiguous().numpy()[pairs], gradients, result.numpy()[pairs])
        return result, None
