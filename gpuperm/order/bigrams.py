"""Tag bigram counts: of a text, and exactly as expected under an order model.

The last row and column of a table stand for the sentence boundary.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuperm.corpus.structure import path_sums
from gpuperm.corpus.treebank import TaggedText
from gpuperm.kernels.cpu import bigrams as kernel
from gpuperm.order.inference.backend import ADJACENT
from gpuperm.order.nodes import Nodes

Counts = Float[Tensor, "tags tags"]
Marginals = Float[Tensor, " entries"]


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
            edges.append(_rows(phrase, rows, bucket.entry(edge, slot, ADJACENT), bucket.entry(slot, edge, ADJACENT)))
            neighbours.append(_rows(rows[:, left], rows[:, right], bucket.entry(left, right, ADJACENT)))

        # In a phrase that keeps its order, each event is certain or, as a slot next to itself is, impossible.
        certain, impossible = nodes.entries, nodes.entries + 1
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

    def __call__(self, marginals: Marginals) -> Counts:
        if marginals.device.type == "cpu":
            return _Compiled.apply(torch.nn.functional.pad(marginals, (0, 1)), self)
        return self.in_torch(marginals)

    def in_torch(self, marginals: Marginals) -> Counts:
        marginals = torch.nn.functional.pad(marginals, (0, 1))
        ends = self.blank_ends(marginals)
        for level in self.edges.split(self.level_sizes):
            shares = marginals[level[:, 2:].T, None] * ends.index_select(1, level[:, 1])
            ends = ends.index_add(1, level[:, 0], shares)
        left, right, entry = self.neighbours.T
        return (ends[1].index_select(0, left) * marginals[entry, None]).T @ ends[0].index_select(0, right)

    def blank_ends(self, like: Tensor) -> Float[Tensor, "2 rows tags"]:
        """The distributions of each row's first and last tag, as yet known only for single tags."""
        return torch.eye(self.rows, self.tags, dtype=like.dtype, device=like.device).repeat(2, 1, 1)


def _rows(*columns: np.ndarray | int) -> Int[np.ndarray, "rows columns"]:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, marginals: Marginals, plan: ExpectedBigrams) -> Counts:
        ends = plan.blank_ends(marginals)
        following = torch.zeros_like(ends[0])
        inputs = context.inputs = marginals.detach().numpy(), plan.edges.numpy(), plan.neighbours.numpy(), ends.numpy()
        kernel.forward(*inputs, following.numpy())
        context.save_for_backward(ends, following)
        return ends[1].T @ following

    @staticmethod
    def backward(context: Any, gradient: Counts) -> tuple[Marginals, None]:
        ends, following = context.saved_tensors
        ends_gradient = torch.stack([torch.zeros_like(following), following @ gradient.T])
        inputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] = context.inputs
        result = np.zeros_like(inputs[0])
        kernel.backward(*inputs, (ends[1] @ gradient).numpy(), ends_gradient.numpy(), result)
        return torch.from_numpy(result), None
