"""What the built-in network reads of each word: its tag, its features and its company. Never the word itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from gpuperm.corpus.treebank import TaggedText, indices_in, intern
from gpuperm.parsing.universal.habits import TAG_WIDTH, TAGS, WIDTH, Habits

_EMBEDDING, _PROJECTION = 64, 128


def features_in(feats: str) -> list[str]:
    """Each `Name=Value` of a FEATS column, and each name alone, which a rare value falls back on."""
    pairs = [item.partition("=") for item in feats.split("|")]
    return [
        mark for name, _, values in pairs if values for mark in (name, *(f"{name}={own}" for own in values.split(",")))
    ]


@dataclass(frozen=True, eq=False)
class Words:
    """A text as the network reads it. Equal words share a row of each table."""

    tags: Int[np.ndarray, " words"]
    kinds: Int[np.ndarray, " words"]
    company: Float[np.ndarray, "kinds width"]
    bundles: Int[np.ndarray, " words"]
    marks: Bool[np.ndarray, "bundles features"]

    @classmethod
    def of(cls, text: TaggedText, habits: Habits, features: Sequence[str]) -> "Words":
        bundles, written = intern(["_"] * text.words if text.feats is None else text.feats.tolist())
        marks = np.zeros((len(written), len(features) + 1), dtype=bool)
        for row, feats in enumerate(written):
            marks[row, indices_in(features_in(feats), features)] = True
        return cls(text.tags_in(TAGS) + 2, *habits.company(text), bundles, marks[:, :-1])

    def __getitem__(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.tags[words], self.company[self.kinds[words]], self.marks[self.bundles[words]]


class CompanyReader(nn.Module):
    width = _EMBEDDING + _PROJECTION

    def __init__(self, features: int) -> None:
        super().__init__()
        self.tags = nn.Embedding(len(TAGS) + 2, _EMBEDDING)
        self.features = nn.Parameter(torch.zeros(features, _EMBEDDING))
        self.company = nn.Linear(WIDTH, _PROJECTION)
        self.mixing = nn.Linear(_EMBEDDING, _PROJECTION, bias=False)

    def forward(
        self,
        tags: Int[Tensor, "batch words"],
        company: Float[Tensor, "batch words width"],
        marks: Bool[Tensor, "batch words features"],
    ) -> Float[Tensor, "batch size width"]:
        company, marks = company.float(), marks.float()
        if self.training:

            def kept(rate: float, *shape: int) -> Tensor:
                return torch.rand(shape, device=tags.device) >= rate

            batch, words = tags.shape
            # Hiding what is known teaches the network to do with little text, no words and no features.
            of_words = kept(0.1, batch, 1, 1) | (torch.arange(WIDTH, device=tags.device) < TAG_WIDTH)
            company = company * (kept(0.15, batch, 1, 1) & kept(0.15, batch, words, 1) & of_words)
            marks = marks * (kept(0.3, batch, 1, 1) & kept(0.15, batch, 1, marks.shape[2]))
            tags = torch.where(kept(0.05, batch, words), tags, 1)
        root = (0, 0, 1, 0)
        own = self.tags(nn.functional.pad(tags, (1, 0))) + nn.functional.pad(marks @ self.features, root)
        around = self.company(nn.functional.pad(company, root)) + self.mixing(own)
        return torch.cat([own, nn.functional.leaky_relu(around, 0.1)], -1)
