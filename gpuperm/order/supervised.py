"""Fitting an order model to the orders of a treebank, by maximum likelihood."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpuperm.base.devices import on_one_thread, side_by_side
from gpuperm.base.settings import OrderSettings
from gpuperm.corpus.treebank import Trees
from gpuperm.order.inference.backend import entries_of
from gpuperm.order.marginals import NodeBatch, log_partition
from gpuperm.order.minimising import HISTORY, minimised
from gpuperm.order.model import OrderModel, weighted_sum
from gpuperm.order.nodes import Nodes


def fitted_nodes(trees: Trees, settings: OrderSettings, device: torch.device) -> Nodes:
    sample = trees.select(trees.text.sample(settings.fit_words, np.random.default_rng(0)))
    return Nodes(sample, settings, most_dependents=settings.exact_tuning, device=device)


class Likelihood(nn.Module):
    """The convex loss of the orders that the nodes have, with an L2 penalty on the distance from `prior` or from 0."""

    def __init__(self, nodes: Nodes, prior: OrderModel | None = None) -> None:
        super().__init__()
        self.nodes, self.prior, self.centre = nodes, prior, prior.weights_for(nodes) if prior else 0
        used = [np.zeros(0, np.int64)]
        for bucket in nodes.buckets:
            used.append((entries_of(torch.from_numpy(bucket.source_orders)).numpy() + bucket.entry(0, 0, 0)).ravel())
        events, zones = np.divmod(np.concatenate(used), 4)
        observed = np.bincount(nodes.cell_of[events] * 4 + zones, minlength=4 * len(nodes.features.of_entry))
        self.weights = nn.Parameter(torch.zeros(len(nodes.features), device=nodes.device))
        # The likelihood is linear in these counts, so they are gathered once.
        (self.counts,) = torch.autograd.grad(
            nodes.cell_scores(self.weights).flatten(), self.weights, torch.from_numpy(observed).to(self.weights)
        )
        # Scaling each weight by its feature's frequency evens out the curvature, and cuts the iterations severalfold.
        self.scale = (nodes.settings.l2 + 0.5 + 0.1 * self.counts).rsqrt()

    def forward(self) -> Float[Tensor, ""]:
        scaled = self.weights * self.scale
        weights = scaled + self.centre
        total = (self.nodes.settings.l2 / 2 * scaled.square() - self.counts * weights).double().sum()
        return total + log_partition(self.nodes, self.nodes.cell_scores(weights))

    def model(self) -> OrderModel:
        fitted, features = (self.weights * self.scale).detach().cpu().numpy(), self.nodes.settings.features
        found = OrderModel(self.nodes.features.keys, fitted, features, {"method": "supervised"})
        return weighted_sum([found, self.prior], np.ones(2)) if self.prior else found


class Likelihoods:
    """Of several treebanks, as one batch."""

    def __init__(self, parts: Sequence[Likelihood]) -> None:
        self.parts, self.batch = parts, NodeBatch([own.nodes for own in parts])
        self.scale, self.counts = torch.cat([own.scale for own in parts]), torch.cat([own.counts for own in parts])
        self.centre = torch.cat([torch.zeros_like(own.scale) + own.centre for own in parts])
        self.owners = torch.repeat_interleave(torch.tensor([len(own.scale) for own in parts])).to(self.batch.device)

    def __call__(self) -> Float[Tensor, " parts"]:
        """On a CPU, each has a circuit of its own."""
        return torch.stack([own() for own in self.parts]) if self.batch.device.type == "cpu" else self.together()

    def together(self) -> Float[Tensor, " parts"]:
        return self._at(torch.cat([own.weights for own in self.parts]))

    def minimum(self, evaluations: int) -> Sequence[Float[Tensor, " features"]]:
        """The weights of each part, which do not depend on the others."""
        sizes = np.array([len(own.scale) for own in self.parts])
        is_weight = np.arange(sizes.max()) < sizes[:, None]
        places = torch.from_numpy(np.flatnonzero(is_weight)).to(self.batch.device)
        found = minimised(lambda rows: self._at(rows.take(places)), self.scale.new_zeros(is_weight.shape), evaluations)
        return found.take(places).split(sizes.tolist())

    def _at(self, unscaled: Float[Tensor, " all_features"]) -> Float[Tensor, " parts"]:
        scaled = unscaled * self.scale
        weights = scaled + self.centre
        terms = (self.batch.nodes[0].settings.l2 / 2 * scaled.square() - self.counts * weights).double()
        return self.batch.log_partitions(self.batch.cell_scores(weights)).index_add(0, self.owners, terms)


def fit_order_model(trees: Trees, settings: OrderSettings, device: torch.device) -> OrderModel:
    return fit_order_models([trees], settings, device)[0]


def fit_order_models(treebanks: Sequence[Trees], settings: OrderSettings, device: torch.device) -> list[OrderModel]:
    """L-BFGS on the likelihood of at most `fit_words` words of each. A CPU is faster with a circuit on each core."""
    if device.type == "cpu":
        return side_by_side(lambda trees: _fitted_alone(trees, settings, device), treebanks)
    return fitted_together(treebanks, settings, device)


def fitted_together(treebanks: Sequence[Trees], settings: OrderSettings, device: torch.device) -> list[OrderModel]:
    likelihoods = [Likelihood(fitted_nodes(trees, settings, device)) for trees in treebanks]
    if parts := [own for own in likelihoods if own.nodes.buckets]:
        # As many as torch's L-BFGS allows itself.
        evaluations = 1 + settings.fit_iterations * 5 // 4
        for own, weights in zip(parts, Likelihoods(parts).minimum(evaluations), strict=True):
            own.weights.data = weights
    return [own.model() for own in likelihoods]


# The line search would magnify any difference in rounding.
@on_one_thread()
def _fitted_alone(trees: Trees, settings: OrderSettings, device: torch.device) -> OrderModel:
    likelihood = Likelihood(fitted_nodes(trees, settings, device))
    optimiser = torch.optim.LBFGS(
        likelihood.parameters(), max_iter=settings.fit_iterations, history_size=HISTORY, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        (total := likelihood()).backward()
        return total

    if likelihood.nodes.buckets:
        optimiser.step(loss)
    return likelihood.model()
