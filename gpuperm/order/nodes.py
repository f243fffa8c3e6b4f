"""The nodes of a treebank, batched by size. Nodes with equal labels and constraints share one table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuperm.base.settings import OrderSettings
from gpuperm.corpus.relations import as_ud2, without_subtypes
from gpuperm.corpus.tags import NOMINAL
from gpuperm.corpus.treebank import Trees, indices_in
from gpuperm.order.constraints import Constraints, chained, coordinators
from gpuperm.order.features import ANY, EDGE, HEAD, Features
from gpuperm.order.inference.backend import ADJACENT, FORBIDDEN, Tables
from gpuperm.order.inference.circuit import MOST_DEPENDENTS, Circuit, Kinds
from gpuperm.order.inference.distribution import OrderDistribution
from gpuperm.order.phrases import Phrases

NOUN_CLASS, VERB_CLASS = "<noun>", "<verb>"
Weights = Float[Tensor, "*pairs features"]
CellScores = Float[Tensor, "*pairs cells 4"]
# Absent features read one of several zeros, or else their gradients would queue to be added to the same one.
ZEROS = 64


@dataclass(frozen=True, eq=False)
class Bucket:
    """All nodes with one number of dependents, sorted by kind. The head is the last slot."""

    nodes: Int[np.ndarray, " nodes"]
    kinds: Int[np.ndarray, " nodes"]
    members: Int[np.ndarray, "nodes places"]
    """The member in each slot."""
    first_entry: int
    """Where this bucket's tables start among all tables laid end to end."""

    @property
    def slots(self) -> int:
        return self.members.shape[1] + 1

    @property
    def entries(self) -> int:
        return (int(self.kinds[-1]) + 1) * self.slots**2 * 4

    @property
    def repeats(self) -> Int[np.ndarray, " kinds"]:
        return np.bincount(self.kinds)

    @property
    def source_orders(self) -> Int[np.ndarray, "nodes places"]:
        return np.argsort(self.members, axis=1)

    def entry(self, first: np.ndarray | int, second: np.ndarray | int, zone: int) -> Int[np.ndarray, "nodes pairs"]:
        return self.first_entry + ((self.kinds[:, None] * self.slots + first) * self.slots + second) * 4 + zone

    def event(self, first: np.ndarray | int, second: np.ndarray | int) -> Int[np.ndarray, "nodes pairs"]:
        """That slot `first` directly precedes `second` or, if they are the same, that it is left of the head."""
        return self.entry(first, second, 0) // 4


def model_labels(trees: Trees, settings: OrderSettings) -> Trees:
    """The trees with the relations that order models go by."""
    if settings.features == "paper":
        return without_subtypes(trees)
    return without_subtypes(as_ud2(trees))


def _head_class(tag: str, settings: OrderSettings) -> str | None:
    """None for heads that the paper leaves in their order."""
    if tag in NOMINAL:
        return NOUN_CLASS
    if settings.features == "paper":
        return VERB_CLASS if tag == "VERB" else None
    return VERB_CLASS if tag in ("VERB", "AUX") else tag


class Nodes:
    def __init__(self, trees: Trees, settings: OrderSettings, *, most_dependents: int, device: torch.device) -> None:
        self.settings, self.device = settings, device
        trees = model_labels(trees, settings)
        bound = chained(trees, settings.keep_relations) | trees.text.tagged("PUNCT")
        self.phrases = phrases = Phrases.of(trees, most_dependents=most_dependents, bound=bound)
        constraints = Constraints.of(phrases, settings.keep_relations) if settings.constraints else None
        if settings.features == "full":
            # UD 1 and UD 2 put `cc` on opposite sides of its head, so the two must not share weights.
            names = (*trees.relation_names, "cc:between")
            trees = trees.relabelled(names, np.where(coordinators(trees), len(names) - 1, trees.relations))
        self.trees = trees

        classes = [_head_class(tag, settings) for tag in trees.text.tagset]
        symbols = sorted({ANY, HEAD, EDGE, NOUN_CLASS, VERB_CLASS, *trees.text.tagset, *trees.relation_names})
        tags = trees.text.tags_in(symbols)[phrases.word]
        relations = np.where(phrases.is_head, symbols.index(HEAD), trees.relations_in(symbols)[phrases.word])
        node_classes = indices_in([name or "" for name in classes], symbols)[trees.text.tags[phrases.heads]]
        size = len(symbols)
        labels, edge = tags * size + relations, symbols.index(EDGE) * (size + 1)

        self.buckets: list[Bucket] = []
        codes, masks = [np.zeros(0, np.int64)], [np.zeros(0, bool)]
        sizes = np.where(node_classes >= 0, phrases.sizes[: len(phrases.heads)], 0)
        for places in np.unique(sizes[sizes > 0]):
            start = sum(map(len, masks))
            bucket, mask = _bucket(phrases, np.flatnonzero(sizes == places), labels, constraints, start)
            example = np.flatnonzero(np.diff(bucket.kinds, prepend=-1))
            slots = np.pad(labels[bucket.members[example]], ((0, 0), (0, 1)), constant_values=edge)
            classed = node_classes[bucket.nodes[example], None, None] * size**2 + slots[:, :, None]
            codes.append((classed * size**2 + slots[:, None, :]).ravel())
            masks.append(mask.ravel())
            self.buckets.append(bucket)
        cells, cell_of = np.unique(np.concatenate(codes), return_inverse=True)
        columns = np.stack(np.unravel_index(cells, (size,) * 5), axis=1)
        self.features = Features.of(columns, symbols, backoff=settings.features == "full")
        self.cell_of, self._forbidden = cell_of, np.concatenate(masks)
        self._cell_of = torch.from_numpy(cell_of).to(device)
        self._mask = torch.from_numpy(self._forbidden).to(device) * FORBIDDEN
        terms = self.features.of_entry.transpose(2, 0, 1).copy()
        terms += (terms == len(self.features)) * (np.arange(len(cells)) % ZEROS)[:, None]
        self.terms = torch.from_numpy(terms).to(device)

    @property
    def cells(self) -> int:
        return len(self.features.of_entry)

    @property
    def events(self) -> int:
        return len(self.cell_of)

    @cached_property
    def circuit(self) -> Circuit | None:
        """None where the tables have to serve."""
        if self.device.type != "cpu" or not self.buckets or self.buckets[-1].slots - 2 > MOST_DEPENDENTS:
            return None
        kinds = []
        for bucket in self.buckets:
            start, stop, shape = (
                bucket.first_entry,
                bucket.first_entry + bucket.entries,
                (-1, bucket.slots, bucket.slots),
            )
            cells, forbidden = self.cell_of[start // 4 : stop // 4], self._forbidden[start:stop]
            kinds.append(Kinds(cells.reshape(shape), forbidden.reshape(*shape, 4), bucket.repeats))
        return Circuit(kinds, self.cells)

    def cell_scores(self, weights: Weights) -> CellScores:
        padded = torch.nn.functional.pad(weights, (0, ZEROS))
        return padded.index_select(-1, self.terms.flatten()).unflatten(-1, self.terms.shape).sum(-3)

    def scores(self, weights: Weights) -> Float[Tensor, " entries"]:
        """All tables end to end, without the constraints."""
        return self.cell_scores(weights).index_select(0, self._cell_of).flatten()

    @property
    def constraints(self) -> list[Tables]:
        """For each bucket, what to add to its scores."""
        return self._by_bucket(self._mask)

    def tables(self, scores: Float[Tensor, " entries"]) -> list[Tables]:
        return self._by_bucket(scores + self._mask)

    def _by_bucket(self, entries: Float[Tensor, " entries"]) -> list[Tables]:
        parts = entries.split([bucket.entries for bucket in self.buckets]) if self.buckets else []
        return [part.view(-1, own.slots, own.slots, 4) for part, own in zip(parts, self.buckets, strict=True)]

    def distributions(self, scores: Float[Tensor, " entries"]) -> list[OrderDistribution]:
        return [OrderDistribution(tables, memory_mb=self.settings.memory_mb) for tables in self.tables(scores)]


def _bucket(
    phrases: Phrases,
    nodes: Int[np.ndarray, " nodes"],
    labels: Int[np.ndarray, " members"],
    constraints: Constraints | None,
    first_entry: int,
) -> tuple[Bucket, Bool[np.ndarray, "kinds slots slots 4"]]:
    places = phrases.sizes[nodes[0]]
    members = phrases.offsets[nodes, None] + np.arange(places)
    # Sorting the slots by label makes nodes that differ only in their source order look the same.
    by_label = np.argsort(np.where(phrases.is_head[members], labels.max() + 1, labels[members]), axis=1, kind="stable")
    forbidden = np.zeros((len(nodes), 2, places, places), dtype=bool)
    if constraints is not None:
        each = np.arange(len(nodes))[:, None, None]
        for plane, pairs in enumerate(constraints.forbidden(members)):
            forbidden[:, plane] = pairs[each, by_label[:, :, None], by_label[:, None, :]]
    members = np.take_along_axis(members, by_label, axis=1)
    signature = np.hstack(
        [labels[members].astype(">i4").view(np.uint8), np.packbits(forbidden.reshape(len(nodes), -1), axis=1)]
    )
    _, example, kinds = np.unique(
        signature.view(f"V{signature.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    mask = np.zeros((len(example), places + 1, places + 1, 4), dtype=bool)
    mask[:, :-1, :-1, :ADJACENT] = forbidden[example, 0, :, :, None]
    mask[:, :-1, :-1, ADJACENT] = forbidden[example, 1]
    by_kind = np.argsort(kinds, kind="stable")
    return Bucket(nodes[by_kind], kinds[by_kind], members[by_kind], first_entry), mask
