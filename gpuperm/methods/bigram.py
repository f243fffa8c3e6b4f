"""The method of Wang & Eisner (2018): tune every weight until the tag bigrams match the target's."""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base.devices import choose_device
from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.methods.filters import TUNING_FILTERS, for_tuning
from gpuperm.methods.method import Need, Reordering, SamplingMethod, Source, Target
from gpuperm.order.bigrams import ExpectedBigrams, count_bigrams
from gpuperm.order.divergence import divergence
from gpuperm.order.model import OrderModel
from gpuperm.order.nodes import Nodes
from gpuperm.order.tuning import tune

# Minibatches are built once and then reused in turn; a larger source is sampled down to this many.
_MOST_BATCHES = 20


class BigramMatching(SamplingMethod):
    needs = Need.TEXT | Need.SOURCE_ORDER

    def uses(self, settings: Settings, target: Target) -> set[str]:
        return super().uses(settings, target) | TUNING_FILTERS | {"bigram", "divergence", "seed", "order.exact_tuning"}

    def reorder(self, source: Source, target: Target, settings: Settings, workspace: Workspace) -> Reordering:
        assert source.order and target.text
        trees = for_tuning(source.treebank.trees, settings.filter)
        return self.sampled(source, _matched(source.order, trees, target.text, settings, workspace.logs), settings)


def _matched(start: OrderModel, source: Trees, target: TaggedText, settings: Settings, logs: Path | None) -> OrderModel:
    """The best of one run from `start` and `restarts` runs from standard normal weights."""
    options, generator = settings.bigram, np.random.default_rng(settings.seed)
    device = choose_device(settings.device)
    tagset = sorted({*source.text.tagset, *target.tagset})
    wanted = count_bigrams(target, tagset).to(device)
    size = min(options.batch_sentences, len(source))
    count = min(_MOST_BATCHES, -(-len(source) // size))
    batches = [
        Nodes(source.select(sentences), settings.order, most_dependents=settings.order.exact_tuning, device=device)
        for sentences in np.resize(generator.permutation(len(source)), (count, size))
    ]
    keys = np.unique(np.concatenate([start.keys, *(nodes.features.keys for nodes in batches)]))

    @cache
    def plan(batch: int) -> tuple[Tensor, ExpectedBigrams]:
        own = torch.from_numpy(np.searchsorted(keys, batches[batch].features.keys)).to(device)
        return own, ExpectedBigrams(batches[batch], tagset)

    weights = torch.nn.ParameterList([torch.zeros(len(keys), device=device)])

    def loss(step: int) -> Float[Tensor, ""]:
        own, expected = plan(step % count)
        marginals = batches[step % count].marginals(weights[0].index_select(0, own))
        return divergence(expected(marginals), wanted, settings.divergence)

    runs = []
    for run in range(options.restarts + 1):
        initial = generator.standard_normal(len(keys), dtype=np.float32) if run else start.lookup(keys)
        weights[0].data.copy_(torch.from_numpy(initial))
        tune(weights, loss, options, device, None if run else logs)
        with torch.no_grad():
            runs.append((sum(loss(batch).item() for batch in range(count)) / count, weights[0].cpu().numpy().copy()))
    reached, best = min(runs, key=lambda result: result[0])
    return OrderModel(keys, best, start.features, {"method": "bigram", "divergence": reached})
