"""A small delexicalised biaffine network (Dozat & Manning 2017)."""

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from gpuperm.base.settings import NeuralSettings
from gpuperm.parsing.decoding import Arcs, Heads, best_trees, favouring

Tags = Int[Tensor, "batch words"]
States = Float[Tensor, "batch size hidden"]
_EMBEDDING = 32
_FARTHEST = 16
_UNKNOWN_TAG = 1
_TAG_DROPOUT = 0.05


class Biaffine(nn.Module):
    """A batch holds sentences of one length, so nothing is padded. Tag 0 is the root."""

    def __init__(self, tags: int, relations: int, settings: NeuralSettings) -> None:
        super().__init__()
        hidden = settings.hidden
        self.embedding = nn.Embedding(tags + 2, _EMBEDDING)
        self.encoder = nn.LSTM(_EMBEDDING, hidden, settings.layers, batch_first=True, bidirectional=True)
        self.dropout = nn.Dropout(settings.dropout)
        self.roles = nn.Linear(2 * hidden + _EMBEDDING, 4 * hidden)
        self.arc = nn.Linear(hidden, hidden)
        self.distance = nn.Parameter(torch.zeros(2 * _FARTHEST + 1))
        self.label = nn.Linear(3 * hidden, relations)
        nn.init.zeros_(self.arc.weight)

    def forward(self, tags: Tags) -> tuple[Arcs, States, States]:
        """Arc scores[dependent, head], and each word's state as a labelled dependent and as a labelled head."""
        if self.training:
            tags = tags.masked_fill(torch.rand(tags.shape, device=tags.device) < _TAG_DROPOUT, _UNKNOWN_TAG)
        embedded = self.embedding(nn.functional.pad(tags, (1, 0)))
        states = self.dropout(torch.cat([self.encoder(embedded)[0], embedded], -1))
        dependent, head, as_dependent, as_head = nn.functional.leaky_relu(self.roles(states), 0.1).chunk(4, -1)
        place = torch.arange(states.shape[1], device=tags.device)
        distance = self.distance[(place[:, None] - place).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST]
        return self.arc(dependent) @ head.mT + distance * (place > 0), as_dependent, as_head

    def label_scores(
        self, as_dependent: States, as_head: States, heads: Heads
    ) -> Float[Tensor, "batch words relations"]:
        own, above = as_dependent[:, 1:], as_head.take_along_dim(heads[..., None], 1)
        return self.label(torch.cat([own, above, own * above], -1))

    def loss(self, tags: Tags, heads: Heads, relations: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
        """Summed over words. A head or a relation of -1 is left out."""
        arcs, as_dependent, as_head = self(tags)
        labels = self.label_scores(as_dependent, as_head, heads.clamp(min=0))
        arc_loss, label_loss = (
            nn.functional.cross_entropy(scores.flatten(0, 1), gold.flatten(), ignore_index=-1, reduction="sum")
            for scores, gold in ((arcs[:, 1:], heads), (labels, relations))
        )
        return arc_loss + label_loss

    @torch.no_grad()
    def parse(self, tags: Tags, given: Heads | None = None) -> tuple[Heads, Int[Tensor, "batch words"]]:
        arcs, as_dependent, as_head = self(tags)
        heads = best_trees(favouring(arcs.log_softmax(-1), given))
        return heads, self.label_scores(as_dependent, as_head, heads).argmax(-1)
