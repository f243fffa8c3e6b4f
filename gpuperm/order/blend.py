"""The blend: tuning among the orders that real languages use. docs/order-model.md gives the reasons."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpuperm.base.settings import Settings
from gpuperm.corpus.tags import is_universal
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.order.evidence import BigramEvidence, TypologyEvidence
from gpuperm.order.features import CLASS
from gpuperm.order.library import Library
from gpuperm.order.model import OrderModel, weighted_sum
from gpuperm.order.nodes import NOUN_CLASS, VERB_CLASS, Nodes, Weights
from gpuperm.order.supervised import fitted_nodes
from gpuperm.order.tuning import tune
from gpuperm.typology.facts import Typology

Groups = Sequence[Sequence[OrderModel]]
"""The weights of each group's models sum to 1. The first of each is the source's own."""

# Chance alone lets tuning lower the divergence from a text of n words by about this much over n.
_CHANCE_GAIN = 3.0
_SMALLEST_GAIN = 0.002


class _Mixture(nn.Module):
    """θ = Σ softmax(w)ₖ θₖ, plus a free bias for each class of head and relation."""

    def __init__(self, groups: Groups, nodes: Nodes, head_start: float) -> None:
        super().__init__()
        keys, device = nodes.features.keys, nodes.device
        self.models = torch.from_numpy(np.array([model.lookup(keys) for group in groups for model in group])).to(device)
        self.biased = torch.from_numpy(np.flatnonzero(nodes.features.sides_of_relations)).to(device)
        self.logits = nn.Parameter(head_start * torch.eye(1, len(groups[0]), device=device).repeat(len(groups), 1))
        self.bias = nn.Parameter(torch.zeros(len(self.biased), device=device))

    def shares(self) -> Float[Tensor, "groups models"]:
        return self.logits.softmax(1)

    def forward(self) -> Weights:
        return (self.shares().flatten() @ self.models).index_add(0, self.biased, self.bias)


def blend(
    own: OrderModel,
    library: Library,
    source: Trees,
    text: TaggedText | None,
    typology: Typology | None,
    settings: Settings,
    device: torch.device,
    logs: Path | None,
) -> OrderModel:
    # The library knows only universal tags.
    library = library if is_universal(source.text.tagset) else []
    options, words = settings.blend, text.words if text else 0
    sample = source.select(source.text.sample(options.words, np.random.default_rng(0)))
    if text is not None and "PUNCT" not in text.tagset:
        sample = sample.without(sample.text.tagged("PUNCT"))
    nodes = Nodes(sample, settings.order, most_dependents=settings.order.exact_tuning, device=device)
    trust = words / (words + options.typology_words) if typology else 1.0
    terms: list[tuple[float, BigramEvidence | TypologyEvidence]] = []
    if text:
        terms.append((trust, BigramEvidence(nodes, text, settings)))
    if typology:
        terms.append(((1 - trust) * options.typology_weight, TypologyEvidence(nodes, typology)))

    def misfit(weights: Weights) -> Float[Tensor, ""]:
        marginals = nodes.marginals(weights)
        return torch.stack([weight * evidence(marginals) for weight, evidence in terms]).sum()

    groups = [[own, *library]] if library else _with_mirror_image(own, source, settings, device)
    mixture = _Mixture(groups, nodes, (0 if library else options.head_start) + options.typology_start * (1 - trust))
    penalty = (options.bias_l2 if library else options.bias_l2_no_library) * (
        1 + options.bias_words / words if words else 1
    )

    def loss(_: int) -> Float[Tensor, ""]:
        return misfit(mixture()) + penalty * mixture.bias.square().sum()

    tune(mixture, loss, steps=options.steps, learning_rate=options.learning_rate, device=device, logs=logs)
    with torch.no_grad():
        before, after = misfit(own.weights_for(nodes)).item(), misfit(mixture()).item()
        shares, bias = mixture.shares().cpu().numpy(), mixture.bias.cpu().numpy()
    provenance = {"method": "blend", "misfit_before": before, "misfit_after": after}
    chance = trust * _CHANCE_GAIN / words if words else 0
    if options.least_gain and before - after < max(options.least_gain * before, _SMALLEST_GAIN) + chance:
        note = "no other order fits the target clearly better than the source's own, so it is left as it is"
        return replace(own, provenance=provenance | {"keeps_order": True, "notes": [note]})
    biases = OrderModel(nodes.features.keys[nodes.features.sides_of_relations], bias, own.features)
    tuned = weighted_sum(
        [*(model for group in groups for model in group), biases], options.sharpness * np.append(shares, 1)
    )
    note = _closest(library, shares[0]) if library else _mirrored(_main_classes(source), shares)
    return replace(tuned, provenance=provenance | {"notes": [note]})


def _main_classes(source: Trees) -> list[str]:
    """Nouns and verbs or, in a tag set that does not name them, the two tags with most dependents."""
    if is_universal(source.text.tagset):
        return [NOUN_CLASS, VERB_CLASS]
    dependents = np.bincount(source.text.tags, source.dependent_counts)
    return [source.text.tagset[tag] for tag in np.argsort(-dependents, kind="stable")[:2].tolist()]


def _with_mirror_image(own: OrderModel, source: Trees, settings: Settings, device: torch.device) -> Groups:
    features = fitted_nodes(source, settings.order, device).features
    classes, weights = features.names(CLASS), own.lookup(features.keys)
    mirror_keys, signs = features.mirrored()
    groups = []
    main = _main_classes(source)
    for chosen in [*(classes == name for name in main), ~np.isin(classes, main)]:
        ascending = np.flatnonzero(chosen)[np.argsort(mirror_keys[chosen])]
        mirror = OrderModel(mirror_keys[ascending], (weights * signs)[ascending], own.features)
        groups.append([OrderModel(features.keys[chosen], weights[chosen], own.features), mirror])
    return groups


def _closest(library: Library, shares: Float[np.ndarray, " models"]) -> str:
    by_language: Counter[str] = Counter()
    for name, share in zip(
        ["the source's own", *(model.provenance["language_name"] for model in library)], shares, strict=True
    ):
        by_language[name] += share
    leading = by_language.most_common(4)
    return "closest orders: " + ", ".join(
        f"{name} {share:.2f}" for name, share in leading if share >= min(0.05, leading[0][1])
    )


def _mirrored(classes: Sequence[str], shares: Float[np.ndarray, "groups 2"]) -> str:
    pairs = zip([*classes, "other"], shares[:, 1], strict=True)
    listed = ", ".join(f"{name.strip('<>')} heads {share:.2f}" for name, share in pairs)
    return f"weight of the source's mirror image: {listed}"
