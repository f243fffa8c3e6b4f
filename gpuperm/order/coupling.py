"""Drawing new orders that change as few nodes as possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuperm.kernels.cpu import drawing
from gpuperm.order.inference.backend import Orders
from gpuperm.order.inference.distribution import OrderDistribution

_CANDIDATES = 6


class Generators(NamedTuple):
    """The generators of some sources as one. Each has a number of rows."""

    generators: Sequence[np.random.Generator]
    rows: Sequence[int]

    def random(self, shape: tuple[int, ...]) -> Float[np.ndarray, "rows ..."]:
        parts = [own.random((rows, *shape[1:])) for own, rows in zip(self.generators, self.rows, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def coupled_sample(
    new: OrderDistribution,
    old: OrderDistribution,
    kinds: Tensor,
    source: Orders,
    *generators: np.random.Generator | Generators,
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
