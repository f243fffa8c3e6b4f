"""What the built-in network reads of each word: its tag, its features and its company.

The word itself is read only once a user's own trees have given the network a vocabulary.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from gpuperm.corpus.treebank import TaggedText, indices_in, intern
from gpuperm.parsing.hiding import Hiding
from gpuperm.parsing.universal.counts import TAGS, Keys, rows_in
from gpuperm.parsing.universal.habits import TAG_WIDTH, WIDTH, Habits
from gpuperm.parsing.universal.vocabulary import parts_of

_EMBEDDING, _PROJECTION = 64, 128
_HIDING_WHEN_TAUGHT = 0.2


def features_in(feats: str) -> list[str]:
    """Each `Name=Value` of a FEATS column, and each name alone, which a rare value falls back on."""
    pairs = [item.partition("=") for item in feats.split("|")]
    return [
        mark for name, _, values in pairs if values for mark in (name, *(f"{name}={own}" for own in values.split(",")))
    ]


def inputs_of(
    text: TaggedText, habits: Habits, features: Sequence[str], vocabulary: Keys | None = None
) -> Callable[[np.ndarray], list[np.ndarray]]:
    """From the indices of some words to the reader's arguments. Until then, equal words share a row of each table."""
    bundles, written = intern(["_"] * text.words if text.feats is None else text.feats.tolist())
    marks = np.zeros((len(written), len(features) + 1), dtype=bool)
    for row, feats in enumerate(written):
        marks[row, indices_in(features_in(feats), features)] = True
    tables = [(text.tags, indices_in(text.tagset, TAGS) + 2), habits.company(text), (bundles, marks[:, :-1])]
    if vocabulary is not None:
        kinds, parts = parts_of(text)
        tables.append((kinds, rows_in(vocabulary, parts)))
    return lambda words: [table[rows[words]] for rows, table in tables]


class CompanyReader(nn.Module):
    width = _EMBEDDING + _PROJECTION

    def __init__(self, features: int, vocabulary: int = 0) -> None:
        super().__init__()
        self.tags = nn.Embedding(len(TAGS) + 2, _EMBEDDING)
        self.features = nn.Parameter(torch.zeros(features, _EMBEDDING))
        self.company = nn.Linear(WIDTH, _PROJECTION)
        self.mixing = nn.Linear(_EMBEDDING, _PROJECTION, bias=False)
        self.hiding = Hiding()
        if vocabulary:
            blank = torch.zeros(vocabulary, self.width)
            self.parts = nn.EmbeddingBag.from_pretrained(blank, freeze=False, mode="sum", padding_idx=0)

    def forward(
        self,
        tags: Int[Tensor, "batch words"] | Float[Tensor, "batch words tags"],
        company: Float[Tensor, "batch words width"],
        marks: Bool[Tensor, "batch words features"],
        parts: Int[Tensor, "batch words parts"] | None = None,
    ) -> Float[Tensor, "batch size width"]:
        company, marks, (batch, words) = company.float(), marks.float(), tags.shape[:2]
        if self.training:
            kept = partial(self.hiding.kept, device=tags.device)
            # Hiding what is known teaches the network to do with little text, no words and no features.
            share = 1 if parts is None else _HIDING_WHEN_TAUGHT
            of_words = kept(0.1 * share, batch, 1, 1) | (torch.arange(WIDTH, device=tags.device) < TAG_WIDTH)
            company = company * (kept(0.15 * share, batch, 1, 1) & kept(0.15 * share, batch, words, 1) & of_words)
            marks = marks * (kept(0.3 * share, batch, 1, 1) & kept(0.15 * share, batch, 1, marks.shape[2]))
            tags = tags if tags.is_floating_point() else torch.where(kept(0.05 * share, batch, words), tags, 1)
            parts = None if parts is None else parts * (kept(0.2, *parts.shape) & kept(0.2, batch, words, 1))
        root = (0, 0, 1, 0)
        if tags.is_floating_point():
            own = torch.cat([self.tags.weight[:1].expand(batch, 1, -1), tags @ self.tags.weight[2:]], 1)
        else:
            own = self.tags(nn.functional.pad(tags, (1, 0)))
        own = own + nn.functional.pad(marks @ self.features, root)
        around = self.company(nn.functional.pad(company, root)) + self.mixing(own)
        read = torch.cat([own, nn.functional.leaky_relu(around, 0.1)], -1)
        if parts is None:
            return read
        return read + nn.functional.pad(self.parts(parts.flatten(0, 1)).unflatten(0, (batch, words)), root)
