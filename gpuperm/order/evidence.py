"""What the blend is tuned against: the target's tag bigrams, and what typology says of its order."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuperm.base.settings import Settings
from gpuperm.corpus.tags import stand_in, with_known_tags
from gpuperm.corpus.treebank import TaggedText
from gpuperm.order.bigrams import ExpectedBigrams, Marginals, count_bigrams
from gpuperm.order.divergence import divergence, raked
from gpuperm.order.inference.backend import ASTRIDE
from gpuperm.order.nodes import Nodes
from gpuperm.typology.facts import AFTER, BEFORE, BOTH, Typology, instances

# The share before the head that each value allows.
ALLOWED = {BEFORE: (0.85, 1.0), BOTH: (0.3, 0.7), AFTER: (0.0, 0.15)}


class BigramEvidence:
    """The divergence from the target's bigrams, once what no reordering can change is taken out."""

    def __init__(self, nodes: Nodes, target: TaggedText, settings: Settings) -> None:
        source = nodes.trees.text
        if "PUNCT" not in source.tagset and target.tagset != ("PUNCT",):
            target = target.keep(~target.tagged("PUNCT"))
        target = with_known_tags(target, source.tagset)
        # Treebanks draw the line between names and nouns in different places, and the two are placed alike.
        ours = _nouns_merged([stand_in(tag, target.tagset) for tag in source.tagset])
        target = target.retagged(_nouns_merged(target.tagset))
        shared = sorted(set(ours) & set(target.tagset))
        self.merge = torch.tensor(
            [[float(tag == other) for other in [*shared, ""]] for tag in [*ours, ""]], device=nodes.device
        )
        frequencies = self.merge.T @ count_bigrams(source, source.tagset).to(nodes.device) @ self.merge
        orderless = frequencies.sum(1, keepdim=True) * frequencies.sum(0) / frequencies.sum().clamp(min=1) ** 2
        seen = count_bigrams(target, shared).to(nodes.device) + settings.blend.smoothing * orderless
        self.wanted = raked(seen, frequencies) if settings.blend.rake else seen
        self.expected, self.settings = ExpectedBigrams(nodes, source.tagset), settings.divergence

    def __call__(self, marginals: Marginals) -> Float[Tensor, ""]:
        counts = self.merge.T @ self.expected(marginals) @ self.merge
        # With no tag in common there are no words to divide by, and nothing to learn.
        return divergence(counts, self.wanted, self.settings) if len(counts) > 1 else 0 * counts.sum()


def _nouns_merged(tags: Sequence[str]) -> list[str]:
    return ["NOUN" if tag == "PROPN" else tag for tag in tags]


class TypologyEvidence:
    """How far each relation's share before its head lies outside the range that the typology allows."""

    def __init__(self, nodes: Nodes, typology: Typology) -> None:
        entry_of = np.full(nodes.phrases.words, -1)
        for bucket in nodes.buckets:
            head = bucket.slots - 2
            entry_of[nodes.phrases.word[bucket.members[:, :head]]] = bucket.entry(np.arange(head), head, ASTRIDE)
        self.values = typology.values
        self.entries = {
            name: torch.from_numpy(entries).to(nodes.device)
            for name, words in instances(nodes.trees).items()
            if name in typology.values and len(entries := entry_of[words & (entry_of >= 0)])
        }

    def shares(self, marginals: Marginals) -> dict[str, Float[Tensor, ""]]:
        return {name: marginals.index_select(0, entries).mean() for name, entries in self.entries.items()}

    def __call__(self, marginals: Marginals) -> Float[Tensor, ""]:
        total = 0 * marginals[-1]
        for name, share in self.shares(marginals).items():
            total = total + (share - share.detach().clamp(*ALLOWED[self.values[name]])).square()
        return total
