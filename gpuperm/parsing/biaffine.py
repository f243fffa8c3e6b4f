"""A small biaffine network (Dozat & Manning 2017). Its input is a sum of embedders, one for each column."""

from collections.abc import Callable, Mapping
from functools import partial as bound
from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from gpuperm.base.storage import Arrays, with_prefix
from gpuperm.corpus.treebank import TaggedText, Trees, offsets_of
from gpuperm.parsing.batching import Group, Rows, in_batches, words_in
from gpuperm.parsing.decoding import Arcs, Heads, best_trees, favouring
from gpuperm.parsing.dropout import Dropout

States = Float[Tensor, "batch size hidden"]
Vectors = Float[Tensor, "batch size width"]
TagScores = Float[Tensor, "batch words tags"]
Batch = Mapping[str, np.ndarray]
"""Some sentences' inputs by name: `tags`, what the embedders read, and in training `heads` and `relations`."""
Batcher = Callable[[Rows], Batch]
Inputs = Mapping[str, Tensor]
Scores = tuple[Arcs, States, States]
"""Arc scores[dependent, head], and each word's state as a labelled dependent and as a labelled head."""
UNKNOWN_TAG, FIRST_TAG = 1, 2
"""Tag 0 is the root."""
_FARTHEST = 16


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
    """`forward(tags, *inputs)` gives a vector for the root and for each word, and the `TagInput`, revised or not.

    Outside training, a vector depends on that word's inputs alone, so many sentences can be given as one.
    """

    reads: tuple[str, ...] = ()
    """The names of its inputs. Where a batch lacks one, it adds nothing."""
    revises_tags = False

    def __init__(self) -> None:
        super().__init__()
        self.dropout = Dropout()


class Biaffine(nn.Module):
    """Nothing is padded: `Inputs` hold sentences of one length. With `tags`, it predicts that many tags too."""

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

    def forward(self, inputs: Inputs) -> Scores:
        return self._scores(self.roles(self._encoded(inputs)[0]))

    def rounded(self) -> Self:
        """With its two largest layers in bfloat16. It can then `read`, but not learn."""
        self.encoder.bfloat16()
        self.roles.bfloat16()
        return self

    def read(self, batch_of: Batcher, group: Group) -> list[Scores]:
        """What `forward` gives for each length."""
        of_places = self.roles(self._encoded_together(batch_of, group)[0]).to(self.distance.dtype)
        roles = of_places.split([own.size + len(own) for own in group])
        return [self._scores(own.unflatten(0, (len(rows), -1))) for own, rows in zip(roles, group, strict=True)]

    def tag_scores(self, batch_of: Batcher, group: Group) -> Float[Tensor, "words tags"]:
        states, places, scores = self._encoded_together(batch_of, group)
        assert self.tagging and scores is not None
        return scores[0] + self.tagging(states.to(scores.dtype))[self._tensor(np.flatnonzero(places))]

    def _embedded(self, inputs: Inputs) -> tuple[Vectors, TagScores | None]:
        """With the scores of the tags, if some evidence has given any."""
        present = [own for own in self.embedders.values() if isinstance(own, Embedder) and {*own.reads} <= {*inputs}]
        tags, vectors = TagInput(inputs["tags"]), {}
        for embedder in sorted(present, key=lambda own: not own.revises_tags):
            vectors[embedder], tags = embedder(tags, *(inputs[name] for name in embedder.reads))
        return reduce(add, map(vectors.__getitem__, present)), tags.scores

    def _encoded(self, inputs: Inputs) -> tuple[States, TagScores | None]:
        embedded, tag_scores = self._embedded(inputs)
        return self.dropout(torch.cat([self.encoder(embedded)[0], embedded], -1), self.rate), tag_scores

    def _encoded_together(
        self, batch_of: Batcher, group: Group
    ) -> tuple[Float[Tensor, "places hidden"], Int[np.ndarray, " places"], TagScores | None]:
        """The states of each sentence's root and words in turn, and the number of the word in each place, or 0."""
        lengths = np.repeat([rows.shape[1] for rows in group], list(map(len, group)))
        places = np.insert(np.arange(lengths.sum()) + 1, offsets_of(lengths)[:-1], 0)
        vectors, tag_scores = self._embedded(on_device(batch_of(words_in(group)[None]), self.distance.device))
        embedded = vectors[0].to(self.roles.weight.dtype).index_select(0, self._tensor(places))
        if len(group) == 1:
            states = self.encoder(embedded.unflatten(0, (len(lengths), -1)))[0].flatten(0, 1)
        else:
            # Packed a step at a time, the longest sentence first.
            steps = np.arange(len(places)) - np.repeat(offsets_of(lengths + 1)[:-1], lengths + 1)
            order = np.lexsort((-np.arange(len(places)), steps))
            packed = PackedSequence(embedded[self._tensor(order)], torch.from_numpy(np.bincount(steps)))
            states = self.encoder(packed)[0].data[self._tensor(np.argsort(order))]
        return torch.cat([states, embedded], -1), places, tag_scores

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.distance.device)

    def _scores(self, roles: Float[Tensor, "batch size roles"]) -> Scores:
        dependent, head, as_dependent, as_head = nn.functional.leaky_relu(roles, 0.1).chunk(4, -1)
        place = torch.arange(roles.shape[1], device=roles.device)
        distance = self.distance[(place[:, None] - place).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST]
        return self.arc(dependent) @ head.mT + distance * (place > 0), as_dependent, as_head

    def label_scores(
        self, as_dependent: States, as_head: States, heads: Heads
    ) -> Float[Tensor, "batch words relations"]:
        # On a CPU, `take_along_dim` is slower than `gather`.
        own, above = as_dependent[:, 1:], as_head.gather(1, heads[..., None].expand(-1, -1, as_head.shape[2]))
        return self.label(torch.cat([own, above, own * above], -1))

    def loss(self, inputs: Inputs) -> Float[Tensor, ""]:
        """Summed over words. A head or a relation of -1 is left out."""
        (states, tag_scores), heads = self._encoded(inputs), inputs["heads"]
        of_tags: Tensor | float = 0.0
        if self.tagging and tag_scores is not None:
            of_tags = _cross_entropy(tag_scores + self.tagging(states[:, 1:]), inputs["tags"] - FIRST_TAG)
        arcs, as_dependent, as_head = self._scores(self.roles(states))
        labels = self.label_scores(as_dependent, as_head, heads.clamp(min=0))
        return _cross_entropy(arcs[:, 1:], heads) + _cross_entropy(labels, inputs["relations"]) + of_tags

    @torch.no_grad()
    def parse(self, inputs: Inputs, given: Heads | None = None) -> tuple[Heads, Int[Tensor, "batch words"]]:
        return self._best(self(inputs), given)

    def _best(self, scores: Scores, given: Heads | None) -> tuple[Heads, Int[Tensor, "batch words"]]:
        arcs, as_dependent, as_head = scores
        heads = best_trees(favouring(arcs.log_softmax(-1), given))
        return heads, self.label_scores(as_dependent, as_head, heads).argmax(-1)

    def parse_text(
        self, batch_of: Batcher, text: TaggedText, partial: Trees | None, words: int
    ) -> Int[np.ndarray, "2 words"]:
        """Heads and relations, from batches of about `words` words."""
        found = np.empty((2, text.words), dtype=np.int64)

        def fill(rows: Rows, scores: Scores) -> None:
            given = None if partial is None else self._tensor(partial.heads[rows])
            found[:, rows] = torch.stack(self._best(scores, given)).cpu().numpy()

        in_batches(text, words, bound(self.read, batch_of), fill, self.distance.device)
        return found


def _cross_entropy(scores: Float[Tensor, "batch words classes"], gold: Int[Tensor, "batch words"]) -> Float[Tensor, ""]:
    return nn.functional.cross_entropy(scores.flatten(0, 1), gold.flatten(), ignore_index=-1, reduction="sum")
