"""A small biaffine network (Dozat & Manning 2017). What it reads of each word is a part that can be swapped."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from gpuperm.base.devices import in_chunks, side_by_side
from gpuperm.base.storage import Arrays, with_prefix
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.decoding import Arcs, Heads, best_trees, favouring
from gpuperm.parsing.hiding import Hiding

States = Float[Tensor, "batch size hidden"]
Rows = Int[np.ndarray, "batch words"]
_FARTHEST = 16
_TOO_LONG = "the length of the longest sentence"


def batches(text: TaggedText, words: int) -> list[Rows]:
    """Word indices in batches of about `words` words, each of sentences of one length."""
    found = []
    for length in np.unique(text.lengths):
        rows = text.offsets[:-1][text.lengths == length, None] + np.arange(length)
        found += np.array_split(rows, min(len(rows), -(-rows.size // words)))
    return found


def in_batches(text: TaggedText, words: int, work: Callable[[Rows], None], device: torch.device | str) -> None:
    """A batch that does not fit in memory is halved, so `work` must be safe to repeat, and to run in threads."""

    @torch.no_grad()
    def on_batch(batch: Rows) -> None:
        in_chunks(lambda part: work(batch[part]), len(batch), size=len(batch), lower=_TOO_LONG)

    if torch.device(device).type == "cpu":
        side_by_side(on_batch, batches(text, words))
    else:
        for batch in batches(text, words):
            on_batch(batch)


def arrays_of(prefix: str, tensors: dict[str, Tensor]) -> Arrays:
    return {prefix + name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}


def tensors_of(prefix: str, arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in with_prefix(prefix, arrays).items()}


class Biaffine(nn.Module):
    """A batch holds sentences of one length, so nothing is padded.

    `reader` turns a batch's inputs into a vector of its `width` for the root and for each word.
    """

    def __init__(self, reader: nn.Module, relations: int, *, hidden: int, layers: int, dropout: float) -> None:
        super().__init__()
        width = int(reader.width)  # type: ignore[arg-type]
        self.embedding = reader
        self.encoder = nn.LSTM(width, hidden, layers, batch_first=True, bidirectional=True)
        self.hiding, self.dropout = Hiding(), dropout
        self.roles = nn.Linear(2 * hidden + width, 4 * hidden)
        self.arc = nn.Linear(hidden, hidden)
        self.distance = nn.Parameter(torch.zeros(2 * _FARTHEST + 1))
        self.label = nn.Linear(3 * hidden, relations)
        nn.init.zeros_(self.arc.weight)

    def forward(self, inputs: Sequence[Tensor]) -> tuple[Arcs, States, States]:
        """Arc scores[dependent, head], and each word's state as a labelled dependent and as a labelled head."""
        return self.scores(self.states(inputs))

    def states(self, inputs: Sequence[Tensor]) -> States:
        return self.encoded(self.embedding(*inputs))

    def encoded(self, embedded: Float[Tensor, "batch size width"]) -> States:
        return self.hiding(torch.cat([self.encoder(embedded)[0], embedded], -1), self.dropout)

    def scores(self, states: States) -> tuple[Arcs, States, States]:
        dependent, head, as_dependent, as_head = nn.functional.leaky_relu(self.roles(states), 0.1).chunk(4, -1)
        place = torch.arange(states.shape[1], device=states.device)
        distance = self.distance[(place[:, None] - place).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST]
        return self.arc(dependent) @ head.mT + distance * (place > 0), as_dependent, as_head

    def label_scores(
        self, as_dependent: States, as_head: States, heads: Heads
    ) -> Float[Tensor, "batch words relations"]:
        own, above = as_dependent[:, 1:], as_head.take_along_dim(heads[..., None], 1)
        return self.label(torch.cat([own, above, own * above], -1))

    def loss(self, inputs: Sequence[Tensor], heads: Heads, relations: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
        """Summed over words. A head or a relation of -1 is left out."""
        return self.tree_loss(self.states(inputs), heads, relations)

    def tree_loss(self, states: States, heads: Heads, relations: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
        arcs, as_dependent, as_head = self.scores(states)
        labels = self.label_scores(as_dependent, as_head, heads.clamp(min=0))
        arc_loss, label_loss = (
            nn.functional.cross_entropy(scores.flatten(0, 1), gold.flatten(), ignore_index=-1, reduction="sum")
            for scores, gold in ((arcs[:, 1:], heads), (labels, relations))
        )
        return arc_loss + label_loss

    @torch.no_grad()
    def parse(self, inputs: Sequence[Tensor], given: Heads | None = None) -> tuple[Heads, Int[Tensor, "batch words"]]:
        arcs, as_dependent, as_head = self(inputs)
        heads = best_trees(favouring(arcs.log_softmax(-1), given))
        return heads, self.label_scores(as_dependent, as_head, heads).argmax(-1)

    def parse_text(
        self, inputs_of: Callable[[Rows], Sequence[np.ndarray]], text: TaggedText, partial: Trees | None, words: int
    ) -> Int[np.ndarray, "2 words"]:
        """Heads and relations, from batches of about `words` words."""
        found, device = np.empty((2, text.words), dtype=np.int64), self.distance.device

        def fill(rows: Rows) -> None:
            given = None if partial is None else torch.from_numpy(partial.heads[rows]).to(device)
            inputs = [torch.from_numpy(column).to(device) for column in inputs_of(rows)]
            found[:, rows] = torch.stack(self.parse(inputs, given)).cpu().numpy()

        in_batches(text, words, fill, device)
        return found
