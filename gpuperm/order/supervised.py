"""Fitting an order model to the orders of a treebank, by maximum likelihood."""

import numpy as np
import torch
from torch import Tensor

from gpuperm.base.devices import on_one_thread
from gpuperm.base.settings import OrderSettings
from gpuperm.corpus.treebank import Trees
from gpuperm.order.inference.backend import entries_of
from gpuperm.order.marginals import log_partition
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes


def fitted_nodes(trees: Trees, settings: OrderSettings, device: torch.device) -> Nodes:
    sample = trees.select(trees.text.sample(settings.fit_words, np.random.default_rng(0)))
    return Nodes(sample, settings, most_dependents=settings.exact_tuning, device=device)


# The line search would magnify any difference in rounding.
@on_one_thread()
def fit_order_model(trees: Trees, settings: OrderSettings, device: torch.device) -> OrderModel:
    """L-BFGS on the convex, L2-penalised likelihood of at most `fit_words` words."""
    nodes = fitted_nodes(trees, settings, device)
    used = [np.zeros(0, np.int64)]
    for bucket in nodes.buckets:
        used.append((entries_of(torch.from_numpy(bucket.source_orders)).numpy() + bucket.entry(0, 0, 0)).ravel())
    events, zones = np.divmod(np.concatenate(used), 4)
    observed = np.bincount(nodes.cell_of[events] * 4 + zones, minlength=4 * len(nodes.features.of_entry))

    # The likelihood is linear in these counts, so they are gathered once.
    weights = torch.zeros(len(nodes.features), device=device, requires_grad=True)
    (counts,) = torch.autograd.grad(
        nodes.cell_scores(weights).flatten(), weights, torch.from_numpy(observed).to(weights)
    )
    # Scaling each weight by its feature's frequency evens out the curvature, and cuts the iterations severalfold.
    scale = (settings.l2 + 0.5 + 0.1 * counts).rsqrt()
    optimiser = torch.optim.LBFGS(
        [weights], max_iter=settings.fit_iterations, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        scaled = weights * scale
        total = (settings.l2 / 2 * scaled.square() - counts * scaled).double().sum()
        total = total + log_partition(nodes, nodes.cell_scores(scaled))
        total.backward()
        return total

    if nodes.buckets:
        optimiser.step(loss)
    fitted = (weights * scale).detach().cpu().numpy()
    return OrderModel(nodes.features.keys, fitted, settings.features, {"method": "supervised"})
