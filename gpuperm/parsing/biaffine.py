"""A small biaffine network (Dozat & Manning 2017). Its input is a sum of embedders, one for each column."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from gpuperm.base.devices import in_chunks, side_by_side
from gpuperm.base.storage import Arrays, with_prefix
from gpuperm.corpus.treebank import TaggedText, Trees
from gpuperm.parsing.decoding import Arcs, Heads, best_trees, favouring
from gpuperm.parsing.dropout import Dropout

States = Float[Tensor, "batch size hidden"]
Rows = Int[np.ndarray, "batch words"]
Vectors = Float[Tensor, "batch size width"]
TagScores = Float[Tensor, "batch words tags"]
Batch = Mapping[str, np.ndarray]
"""Some sentences' inputs by name: `tags`, what the embedders read, and in training `heads` and `relations`."""
Inputs = Mapping[str, Tensor]
UNKNOWN_TAG, FIRST_TAG = 1, 2
"""Tag 0 is the root."""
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


def on_device(batch: Batch, device: torch.device | str) -> Inputs:
    return {name: torch.from_numpy(array).to(device) for name, array in batch.items()}


def zero_layer(inputs: int, outputs: int) -> nn.Linear:
    """Added to a trained network, it changes nothing at first."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def with_root(vectors: Float[Tensor, "batch words width"]) -> Vectors:
    return nn.functional.pad(vectors, (0, 0, 1, 0))


class TagInput(NamedTuple):
    """What is known of each word's tag. An embedder of evidence may revise it for the others."""

    ids: Int[Tensor, "batch words"]
    probabilities: TagScores | None = None
    """To be read in place of the ids."""
    hidden: Bool[Tensor, "batch words"] | None = None
    """The words of which nothing may be read that would give their tags away."""
    scores: TagScores | None = None
    """Where the network's own prediction of the tags starts."""


class Embedder(nn.Module):
    """`forward(tags, *inputs)` gives a vector for the root and for each word, and the `TagInput`, revised or not."""

    reads: tuple[str, ...] = ()
    """The names of its inputs. Where a batch lacks one, it adds nothing."""
    revises_tags = False

    def __init__(self) -> None:
        super().__init__()
        self.dropout = Dropout()


class Biaffine(nn.Module):
    """A batch holds sentences of one length, so nothing is padded. With `tags`, it predicts that many tags too."""

    def __init__(
        self, embedders: Mapping[str, Embedder], relations: int, *, width: int, hidden: int, layers: int,
        dropout: float, tags: int = 0,
    ) -> None:  # fmt: skip
        super().__init__()
        self.embedders = nn.ModuleDict(embedders)
        self.encoder = nn.LSTM(width, hidden, layers, batch_first=True, bidirectional=True)
        self.dropout, self.rate = Dropout(), dropout
        self.roles = nn.Linear(2 * hidden + width, 4 * hidden)
        self.arc = nn.Linear(hidden, hidden)
        self.distance = nn.Parameter(torch.zeros(2 * _FARTHEST + 1))
        self.label = nn.Linear(3 * hidden, relations)
        nn.init.zeros_(self.arc.weight)
        self.tagging = zero_layer(2 * hidden + width, tags) if tags else None

    def forward(self, inputs: Inputs) -> tuple[Arcs, States, States]:
        """Arc scores[dependent, head], and each word's state as a labelled dependent and as a labelled head."""
        return self.scores(self.encoded(inputs)[0])

    def encoded(self, inputs: Inputs) -> tuple[States, TagScores | None]:
        """The states, and the scores of the tags if some evidence has given any."""
        present = [own for own in self.embedders.values() if isinstance(own, Embedder) and {*own.reads} <= {*inputs}]
        tags, vectors = TagInput(inputs["tags"]), {}
        for embedder in sorted(present, key=lambda own: not own.revises_tags):
            vectors[embedder], tags = embedder(tags, *(inputs[name] for name in embedder.reads))
        embedded = reduce(add, map(vectors.__getitem__, present))
        return self.dropout(torch.cat([self.encoder(embedded)[0], embedded], -1), self.rate), tags.scores

    def tag_scores(self, states: States, scores: TagScores | None) -> TagScores:
        assert self.tagging and scores is not None
        return scores + self.tagging(states[:, 1:])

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

    def loss(self, inputs: Inputs) -> Float[Tensor, ""]:
        """Summed over words. A head or a relation of -1 is left out."""
        (states, tag_scores), heads = self.encoded(inputs), inputs["heads"]
        tags = inputs["tags"] - FIRST_TAG
        of_tags = 0 if tag_scores is None else _cross_entropy(self.tag_scores(states, tag_scores), tags)
        arcs, as_dependent, as_head = self.scores(states)
        labels = self.label_scores(as_dependent, as_head, heads.clamp(min=0))
        return _cross_entropy(arcs[:, 1:], heads) + _cross_entropy(labels, inputs["relations"]) + of_tags

    @torch.no_grad()
    def parse(self, inputs: Inputs, given: Heads | None = None) -> tuple[Heads, Int[Tensor, "batch words"]]:
        arcs, as_dependent, as_head = self(inputs)
        heads = best_trees(favouring(arcs.log_softmax(-1), given))
        return heads, self.label_scores(as_dependent, as_head, heads).argmax(-1)

    def parse_text(
        self, batch_of: Callable[[Rows], Batch], text: TaggedText, partial: Trees | None, words: int
    ) -> Int[np.ndarray, "2 words"]:
        """Heads and relations, from batches of about `words` words."""
        found, device = np.empty((2, text.words), dtype=np.int64), self.distance.device

        def fill(rows: Rows) -> None:
            given = None if partial is None else torch.from_numpy(partial.heads[rows]).to(device)
            found[:, rows] = torch.stack(self.parse(on_device(batch_of(rows), device), given)).cpu().numpy()

        in_batches(text, words, fill, device)
        return found


def _cross_entropy(scores: Float[Tensor, "batch words classes"], gold: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
    return nn.functional.cross_entropy(scores.flatten(0, 1), gold.flatten(), ignore_index=-1, reduction="sum")
