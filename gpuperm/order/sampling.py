"""Drawing a new order for every node of a treebank."""

import numpy as np
import torch
from torch import Tensor

from gpuperm.base.settings import OrderSettings
from gpuperm.corpus.treebank import Positions, Trees
from gpuperm.order.inference.backend import Orders
from gpuperm.order.inference.distribution import OrderDistribution
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes

# A source is reordered in pieces of about this many words, so that memory does not grow with it.
_PIECE_WORDS = 300_000
_CANDIDATES = 6


class Sampler:
    """Draws from `model`. Given `origin`, the source's own model, it changes as few nodes as that allows."""

    def __init__(
        self, trees: Trees, model: OrderModel, origin: OrderModel | None, settings: OrderSettings, device: torch.device
    ) -> None:
        self.trees, self.model, self.origin, self.settings, self.device = (trees, model, origin, settings, device)
        self.pieces = np.array_split(np.arange(len(trees)), min(len(trees), -(-trees.text.words // _PIECE_WORDS)))
        self._only = self._prepare(trees) if len(self.pieces) == 1 else None

    def draw(self, generator: np.random.Generator) -> Positions:
        prepared = [self._only] if self._only else (self._prepare(self.trees.select(part)) for part in self.pieces)
        return np.concatenate([self._draw(*piece, generator) for piece in prepared])

    def _prepare(self, trees: Trees) -> tuple[Nodes, list[OrderDistribution], list[OrderDistribution]]:
        nodes = Nodes(trees, self.settings, most_dependents=self.settings.exact_sampling, device=self.device)
        sharpness = 1 / (self.settings.temperature or 1)
        new = nodes.distributions(nodes.scores(self.model.weights_for(nodes) * sharpness))
        old = nodes.distributions(nodes.scores(self.origin.weights_for(nodes))) if self.origin else []
        return nodes, new, old

    def _draw(
        self, nodes: Nodes, new: list[OrderDistribution], old: list[OrderDistribution], generator: np.random.Generator
    ) -> Positions:
        phrases = nodes.phrases
        arranged = np.arange(len(phrases.unit))
        for number, bucket in enumerate(nodes.buckets):
            kinds = torch.from_numpy(bucket.kinds)
            if self.settings.temperature == 0:
                orders = new[number].best[kinds.to(self.device)]
            elif old:
                source = torch.from_numpy(bucket.source_orders).to(self.device)
                orders = coupled_sample(new[number], old[number], kinds, source, generator)
            else:
                orders = new[number].sample(kinds, torch.from_numpy(generator.random(bucket.members.shape)))
            arranged[np.sort(bucket.members, axis=1)] = np.take_along_axis(bucket.members, orders.cpu().numpy(), axis=1)
        return phrases.positions(arranged, spare_unmoved=self.origin is not None)


def coupled_sample(
    new: OrderDistribution, old: OrderDistribution, kinds: Tensor, source: Orders, generator: np.random.Generator
) -> Orders:
    """A maximal coupling: were `source` drawn from `old`, the result would be drawn from `new`.

    A node keeps its order with probability new/old. Otherwise it takes an order at which `new` exceeds
    `old`, by importance resampling among a few candidates.
    """
    device, (count, places) = source.device, source.shape

    def uniform(*shape: int) -> Tensor:
        return torch.from_numpy(generator.random(shape))

    def log_ratio(nodes: Tensor, orders: Orders) -> Tensor:
        return new.log_probability(nodes.to(device), orders) - old.log_probability(nodes.to(device), orders)

    stays = uniform(count).to(device).log() < log_ratio(kinds, source)
    repeated = kinds.repeat_interleave(_CANDIDATES)
    candidates = new.sample(repeated, uniform(len(repeated), places))
    excess = -torch.expm1(-log_ratio(repeated, candidates)).view(count, _CANDIDATES)
    race = excess.clamp(min=1e-9) / -uniform(count, _CANDIDATES).to(device).log()
    chosen = candidates.view(count, _CANDIDATES, places)[torch.arange(count, device=device), race.argmax(1)]
    return torch.where(stays[:, None], source, chosen)
