"""The blend: tuning among the orders that real languages use. docs/order-model.md gives the reasons."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpuperm.base.devices import choose_device
from gpuperm.base.errors import InputError
from gpuperm.base.settings import Settings
from gpuperm.base.workspace import Workspace
from gpuperm.corpus.tags import is_universal
from gpuperm.corpus.treebank import Trees
from gpuperm.methods.filters import TUNING_FILTERS, for_tuning
from gpuperm.methods.method import Need, Reordering, SamplingMethod, Source, Target
from gpuperm.order.evidence import BigramEvidence, TypologyEvidence
from gpuperm.order.features import CLASS
from gpuperm.order.model import OrderModel, weighted_sum
from gpuperm.order.nodes import NOUN_CLASS, VERB_CLASS, Nodes, Weights
from gpuperm.order.stated import upheld
from gpuperm.order.supervised import fitted_nodes
from gpuperm.order.tuning import tune
from gpuperm.typology.facts import ORDERS
from gpuperm.typology.wals import NothingKnownError

Groups = Sequence[Sequence[OrderModel]]
"""The weights of each group's models sum to 1. The first of each is the source's own."""


class Blend(SamplingMethod):
    needs = Need.SOURCE_ORDER
    takes = Need.TEXT | Need.TYPOLOGY | Need.LIBRARY
    facts = ORDERS

    def uses(self, settings: Settings, target: Target) -> set[str]:
        names = ["steps", "learning_rate", "words"]
        names += ["bias_l2"] if target.library else ["bias_l2_no_library", "head_start"]
        names += ["rake", "smoothing", "bias_words"] if target.text else []
        names += ["typology_start", "typology_weight"] if target.typology else []
        names += ["typology_words"] if target.text and target.typology else []
        used = {f"blend.{name}" for name in names} | ({"divergence"} if target.text else set())
        return used | super().uses(settings, target) | TUNING_FILTERS | {"order.exact_tuning", "order.fit_words"}

    def check(self, settings: Settings, target: Target) -> None:
        if not (target.text or (target.typology and target.typology.values.keys() & ORDERS)):
            remedy = "Give tagged text as --target, or word orders with --target-language CODE or --typology FILE."
            raise NothingKnownError("there is nothing to reorder towards.", remedy)
        if settings.order.features == "paper":
            remedy = "Set order.features to full, or use --method bigram."
            raise InputError("--method blend needs the full features.", remedy)

    def reorder(self, source: Source, target: Target, settings: Settings, workspace: Workspace) -> Reordering:
        trees, text, typology = for_tuning(source.treebank.trees, settings.filter), target.text, target.typology
        sample = trees.select(trees.text.sample(settings.blend.words, np.random.default_rng(0)))
        if text and "PUNCT" not in text.tagset:
            sample = sample.without(sample.text.tagged("PUNCT"))
        device, own = choose_device(settings.device), source.order
        nodes = Nodes(sample, settings.order, most_dependents=settings.order.exact_tuning, device=device)
        assert own
        groups = [[own, *target.library]] if target.library else _with_mirror_image(own, trees, settings, device)
        model, shares = _tuned(own, groups, nodes, target, settings, workspace.logs)
        note = _closest(target.library, shares[0]) if target.library else _mirrored(_main_classes(trees), shares)
        notes = [str(typology)] * bool(typology) + [
            "no other order fits better than the source's own" if model is own else note
        ]
        warnings: list[str] = []
        if typology and typology.stated:
            from_text = _tuned(own, groups, nodes, replace(target, typology=None), settings, None)[0] if text else None
            model, warnings = upheld(model, typology, nodes, from_text)
        model = replace(model, provenance={"method": "blend", "notes": notes})
        return replace(self.sampled(source, model, settings, gently=True), warnings=warnings)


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


def _tuned(
    own: OrderModel, groups: Groups, nodes: Nodes, target: Target, settings: Settings, logs: Path | None
) -> tuple[OrderModel, Float[np.ndarray, "groups models"]]:
    """The blend, or `own` if that fits no worse; and each model's share in the blend."""
    options, words = settings.blend, target.text.words if target.text else 0
    trust = words / (words + options.typology_words) if target.typology else 1.0
    terms: list[tuple[float, BigramEvidence | TypologyEvidence]] = []
    if target.text:
        terms.append((trust, BigramEvidence(nodes, target.text, settings)))
    if target.typology:
        terms.append(((1 - trust) * options.typology_weight, TypologyEvidence(nodes, target.typology)))
    start, penalty = (0, options.bias_l2) if target.library else (options.head_start, options.bias_l2_no_library)
    mixture = _Mixture(groups, nodes, start + options.typology_start * (1 - trust))
    penalty *= 1 + options.bias_words / words if words else 1

    def misfit(weights: Weights) -> Float[Tensor, ""]:
        marginals = nodes.marginals(weights)
        return torch.stack([weight * evidence(marginals) for weight, evidence in terms]).sum()

    tune(mixture, lambda _: misfit(mixture()) + penalty * mixture.bias.square().sum(), options, nodes.device, logs)
    shares, bias = (part.detach().cpu().numpy() for part in (mixture.shares(), mixture.bias))
    if misfit(own.weights_for(nodes)) <= misfit(mixture().detach()):
        return own, shares
    biases = OrderModel(nodes.features.keys[nodes.features.sides_of_relations], bias, "full")
    models = [*(model for group in groups for model in group), biases]
    return weighted_sum(models, np.append(shares, 1)), shares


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


def _closest(library: Sequence[OrderModel], shares: Float[np.ndarray, " models"]) -> str:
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
