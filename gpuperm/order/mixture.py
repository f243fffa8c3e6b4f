"""Mixtures of order models, tuned as one batch: the search of the blend."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpuperm.base.settings import BlendSettings, Settings
from gpuperm.corpus.treebank import TaggedText
from gpuperm.order.evidence import BigramEvidence, TypologyEvidence
from gpuperm.order.marginals import Marginals, marginals_of
from gpuperm.order.model import OrderModel, weighted_sum, weights_of
from gpuperm.order.nodes import CellScores, Nodes
from gpuperm.order.tuning import tune
from gpuperm.typology.facts import Typology

Groups = Sequence[Sequence[OrderModel]]
"""The weights of each group's models sum to 1. The first of each is the source's own.

Either one group holds a library, or several each hold a part of the source's model and its mirror image."""


class Basis:
    """What the mixtures of one source share. Scores are linear in the weights, so it is scores that are mixed."""

    def __init__(self, nodes: Nodes, own: OrderModel) -> None:
        self.nodes, self.own, features = nodes, own, nodes.features
        self.bias_keys = features.keys[features.sides_of_relations]
        terms = features.of_entry.reshape(-1, features.of_entry.shape[-1])
        entries, term = np.nonzero(np.append(features.sides_of_relations, False)[terms])
        biases = np.searchsorted(self.bias_keys, features.keys[terms[entries, term]])
        self.biased_entries, self.biases = torch.from_numpy(np.stack([entries, biases])).to(nodes.device)
        self._scores: dict[OrderModel, CellScores] = {}

    def scores(self, models: Sequence[OrderModel]) -> Float[Tensor, "models cells 4"]:
        new = [model for model in models if model not in self._scores]
        weights = torch.from_numpy(weights_of(new, self.nodes.features.keys)).to(self.nodes.device)
        self._scores |= zip(new, map(self.nodes.cell_scores, weights), strict=True)
        return torch.stack([self._scores[model] for model in models])


class Mixture(nn.Module):
    """θ = Σ softmax(w)ₖ θₖ, plus a free bias for each class of head and relation."""

    def __init__(
        self,
        basis: Basis,
        groups: Groups,
        text: TaggedText | None,
        typology: Typology | None,
        options: BlendSettings,
        logs: Path | None,
    ) -> None:
        super().__init__()
        self.basis, self.text, self.typology, self.logs = basis, text, typology, logs
        self.models = [model for group in groups for model in group]
        self.scores = basis.scores(self.models).flatten(1)
        words, device = text.words if text else 0, basis.nodes.device
        self.trust = words / (words + options.typology_words) if typology else 1.0
        has_library = len(groups) == 1
        self.penalty = options.bias_l2 if has_library else options.bias_l2_no_library
        start = (0 if has_library else options.head_start) + options.typology_start * (1 - self.trust)
        self.logits = nn.Parameter(start * torch.eye(1, len(groups[0]), device=device).repeat(len(groups), 1))
        self.bias = nn.Parameter(torch.zeros(len(basis.bias_keys), device=device))

    def forward(self) -> CellScores:
        mixed = self.logits.softmax(1).view(1, -1).mm(self.scores).view(-1)
        return mixed.index_add(0, self.basis.biased_entries, self.bias.index_select(0, self.basis.biases)).view(-1, 4)

    def shares(self) -> Float[np.ndarray, "groups models"]:
        return self.logits.detach().softmax(1).cpu().numpy()

    def model(self) -> OrderModel:
        biases = OrderModel(self.basis.bias_keys, self.bias.detach().cpu().numpy(), "full")
        return weighted_sum([*self.models, biases], np.append(self.shares(), 1))


class _Misfit:
    """Of mixtures that share a basis, and that all have text or all have none."""

    def __init__(self, mixtures: Sequence[Mixture], settings: Settings) -> None:
        self.mixtures, self.nodes = mixtures, mixtures[0].basis.nodes
        texts = [mixture.text for mixture in mixtures if mixture.text]
        self.bigrams = BigramEvidence(self.nodes, texts, settings) if texts else None
        self.typologies = [TypologyEvidence(self.nodes, own.typology) if own.typology else None for own in mixtures]
        self.trust, self.penalty = torch.tensor(
            [(own.trust, own.penalty) for own in mixtures], device=self.nodes.device
        ).T
        self.typology_weight = (1 - self.trust) * settings.blend.typology_weight

    def __call__(self, marginals: Marginals) -> Float[Tensor, " pairs"]:
        total = self.trust * self.bigrams(marginals) if self.bigrams else torch.zeros_like(self.trust)
        if any(self.typologies):
            rows = zip(self.typologies, marginals, strict=True)
            outside = [evidence(row) if evidence else row.new_zeros(()) for evidence, row in rows]
            total = total + self.typology_weight * torch.stack(outside)
        return total

    def penalties(self) -> Float[Tensor, " pairs"]:
        return self.penalty * torch.stack([mixture.bias for mixture in self.mixtures]).square().sum(1)


def tuned(mixtures: Sequence[Mixture], settings: Settings) -> dict[Mixture, float]:
    """Tune them in place. Returns those that then fit better than their source's own order, and by how much."""
    alike = defaultdict(list)
    for mixture in mixtures:
        alike[mixture.basis, bool(mixture.text)].append(mixture)
    parts = [_Misfit(own, settings) for own in alike.values()]
    batch = [mixture for part in parts for mixture in part.mixtures]

    def misfits(*, of_own: bool = False) -> Float[Tensor, " pairs"]:
        scores = [
            torch.stack([own.basis.scores([own.basis.own])[0] if of_own else own() for own in part.mixtures])
            for part in parts
        ]
        marginals = marginals_of([(part.nodes, own) for part, own in zip(parts, scores, strict=True)])
        return torch.cat([part(own) for part, own in zip(parts, marginals, strict=True)])

    def losses(_: int) -> Float[Tensor, " pairs"]:
        return misfits() + torch.cat([part.penalties() for part in parts])

    tune(nn.ModuleList(batch), losses, settings.blend, parts[0].nodes.device, [mixture.logs for mixture in batch])
    with torch.no_grad():
        gains = (misfits(of_own=True).float() - misfits().float()).tolist()
    return {mixture: gain for mixture, gain in zip(batch, gains, strict=True) if gain > 0}
