"""Drawing a new order for every node of a treebank."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from functools import lru_cache
from itertools import islice

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuperm.base.devices import in_background
from gpuperm.base.settings import OrderSettings
from gpuperm.corpus.treebank import Positions, Trees
from gpuperm.kernels.cpu import drawing
from gpuperm.order.inference.backend import Orders
from gpuperm.order.inference.distribution import OrderDistribution
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes

# A source is reordered in pieces of about this many words, so that memory does not grow with it.
_PIECE_WORDS = 300_000
_BATCH_COPIES = 6
_CANDIDATES = 6

Copies = Int[np.ndarray, "copies words"]


class Sampler:
    """Draws from `model`. Given `origin`, the source's own model, it changes as few nodes as that allows."""

    def __init__(
        self, trees: Trees, model: OrderModel, origin: OrderModel | None, settings: OrderSettings, device: torch.device
    ) -> None:
        self.trees, self.model, self.origin, self.settings, self.device = (trees, model, origin, settings, device)
        self.pieces = np.array_split(np.arange(len(trees)), min(len(trees), -(-trees.text.words // _PIECE_WORDS)))
        self._only = self._prepare(trees) if len(self.pieces) == 1 else None

    def draw(self, generator: np.random.Generator) -> Positions:
        return self.draw_copies([generator])[0]

    def draw_copies(self, generators: Sequence[np.random.Generator]) -> Copies:
        """A copy for each generator, the same as it would give alone. They share each node's dynamic program."""
        prepared = [self._only] if self._only else (self._prepare(self.trees.select(part)) for part in self.pieces)
        return np.concatenate([self._draw(*piece, generators) for piece in prepared], axis=1)

    def copies(self, generators: Iterable[np.random.Generator], wanted: int) -> Iterator[Positions]:
        """Drawn a batch at a time, when reached. `wanted` is how many will probably be taken."""
        pending, size = iter(generators), math.ceil(wanted / math.ceil(wanted / _BATCH_COPIES))
        while batch := list(islice(pending, size)):
            yield from self.draw_copies(batch)

    def _prepare(self, trees: Trees) -> tuple[Nodes, list[OrderDistribution], list[OrderDistribution]]:
        nodes, old = _of_source(trees, self.origin, self.settings, self.device)
        sharpness = 1 / (self.settings.temperature or 1)
        new = nodes.distributions(nodes.scores(self.model.weights_for(nodes) * sharpness))
        return nodes, new, old

    def _draw(
        self,
        nodes: Nodes,
        new: list[OrderDistribution],
        old: list[OrderDistribution],
        generators: Sequence[np.random.Generator],
    ) -> Copies:
        phrases, copies = nodes.phrases, len(generators)
        arranged = np.tile(np.arange(len(phrases.unit)), (copies, 1))
        for number, bucket in enumerate(nodes.buckets):
            kinds, (count, places) = torch.from_numpy(bucket.kinds), bucket.members.shape
            if self.settings.temperature == 0:
                orders = new[number].best[kinds.repeat_interleave(copies).to(self.device)]
            elif old:
                source = torch.from_numpy(bucket.source_orders).to(self.device)
                orders = coupled_sample(new[number], old[number], kinds, source, *generators)
            else:
                uniforms = np.stack([generator.random((count, places)) for generator in generators], axis=1)
                orders = new[number].sample(kinds.repeat_interleave(copies), torch.from_numpy(uniforms).flatten(0, 1))
            drawing.arrange(bucket.members, orders.view(count, copies, places).cpu().numpy(), arranged)
        positions, stack = np.empty((copies, phrases.words), np.int64), np.empty_like(phrases.parents)
        trees = phrases.offsets, phrases.unit, len(phrases.heads), phrases.trees.text.offsets
        for members, placed in zip(arranged, positions, strict=True):
            drawing.lay_out(*trees, members, self.origin is not None, stack, placed)
        return positions


def prepare_ahead(trees: Trees, settings: OrderSettings, device: torch.device) -> Future[object]:
    """The part of a sampler that needs no model. Wait for it before making one."""
    return in_background(lambda: trees.text.words <= _PIECE_WORDS and _of_source(trees, None, settings, device))


@lru_cache(maxsize=1)
def _of_source(
    trees: Trees, origin: OrderModel | None, settings: OrderSettings, device: torch.device
) -> tuple[Nodes, list[OrderDistribution]]:
    """The latest is kept, since a grid reorders one source for target after target."""
    nodes = Nodes(trees, settings, most_dependents=settings.exact_sampling, device=device)
    return nodes, nodes.distributions(nodes.scores(origin.weights_for(nodes))) if origin else []


def coupled_sample(
    new: OrderDistribution, old: OrderDistribution, kinds: Tensor, source: Orders, *generators: np.random.Generator
) -> Orders:
    """A maximal coupling: were `source` drawn from `old`, the result would be drawn from `new`.

    A node keeps its order with probability new/old. Otherwise it takes an order at which `new` exceeds
    `old`, by importance resampling among a few candidates. Each node has a row for each generator in turn.
    """
    device, (count, places), copies = source.device, source.shape, len(generators)

    def log_ratio(nodes: Tensor, orders: Orders) -> Float[Tensor, " draws"]:
        return _log_probability(new, nodes, orders) - _log_probability(old, nodes, orders)

    def uniform(wanted: Bool[np.ndarray, "nodes copies"], *shape: int) -> Tensor:
        """Every node uses up its numbers, so that no draw depends on the device or the batch."""
        numbers, rows = np.empty((wanted.sum(), *shape)), (wanted.cumsum() - 1).reshape(count, copies)
        for generator, own, row in zip(generators, wanted.T, rows.T, strict=True):
            numbers[row[own]] = generator.random((count, *shape)).compress(own, axis=0)
        return torch.from_numpy(numbers)

    everyone = np.ones((count, copies), bool)
    stays = uniform(everyone).to(device).view(count, copies).log() < log_ratio(kinds, source)[:, None]
    # To ask a GPU which nodes stay would be to wait for it, so there all get candidates.
    drawing_for = ~stays.numpy() if device.type == "cpu" else everyone
    rows = torch.from_numpy(np.flatnonzero(drawing_for))
    repeated = kinds[rows // copies].repeat_interleave(_CANDIDATES)
    candidates = new.sample(repeated, uniform(drawing_for, _CANDIDATES, places).flatten(0, 1))
    excess = -torch.expm1(-log_ratio(repeated, candidates)).view(-1, _CANDIDATES)
    race = excess.clamp(min=1e-9) / -uniform(drawing_for, _CANDIDATES).to(device).log()
    chosen = candidates.index_select(0, _CANDIDATES * torch.arange(len(rows), device=device) + race.argmax(1))
    kept = source.repeat_interleave(copies, dim=0)
    return torch.where(stays.view(-1, 1), kept, kept.index_copy(0, rows.to(device), chosen))


def _log_probability(distribution: OrderDistribution, nodes: Tensor, orders: Orders) -> Float[Tensor, " draws"]:
    if orders.device.type != "cpu":
        return distribution.log_probability(nodes.to(orders.device), orders)
    tables = distribution.tables.detach()
    scores = tables.new_empty(len(nodes))
    drawing.score_orders(tables.numpy(), nodes.numpy(), orders.numpy(), scores.numpy())
    return scores - distribution.log_partition.index_select(0, nodes)
